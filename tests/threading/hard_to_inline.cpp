// Is only compiled. It makes public calls in each way for which GCC would refuse
// a function that is forced inline.

#if defined(TARGET_FIRST)
#pragma GCC target("avx2")
#endif

#include <list>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#if defined(TARGET_BETWEEN)
#pragma GCC target("avx2")
#endif

#include <varena/core/greedy_stack_frame_allocator.hpp>
#include <varena/core/linear_allocator.hpp>
#include <varena/core/resource.hpp>
#include <varena/core/std_allocator.hpp>
#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/scratch.hpp>
#include <varena/vm/vm_stack_frame_allocator.hpp>

#if defined(TARGET_LAST)
#pragma GCC target("arch=haswell")
#endif

namespace varena::test {

void use(const void* anything);

struct Task {
    Scratch scratch;
};

void hold_scratches(std::vector<Scratch>& many, std::optional<Task>& maybe) {
    Task task;
    use(task.scratch.allocate(1));
    maybe.emplace(std::move(task));
    many.emplace_back();
    many.emplace_back(default_service());
    many.erase(many.begin());
    use(std::make_unique<Task>().get());
}

void use_a_local_scratch() {
    Scratch scratch;
    use(scratch.allocate(1));
    scratch.reset();
}

template <Allocator A>
void make_each_call(A& allocator, Vector<int, A>& numbers, Vector<std::string, A>& texts) {
    allocator.deallocate(allocator.try_allocate(8, 8), 8, 8);
    use(allocator.reallocate(allocator.allocate(8), 8, 16));
    use(allocator.template make<int>(1));
    use(allocator.template make_array<int>(2).data());
    use(allocator.copy("text").data());

    use(new Vector<int, A>{allocator, {1, 2}});
    numbers.reserve(8);
    numbers.push_back(1);
    texts.emplace_back("text");
    Vector<int, A>(3, 1, allocator).push_back(2);
    numbers.resize(16);
    numbers.append(std::vector{1, 2});
    numbers.insert(numbers.begin(), 1);
    texts.resize(4, "text");
    texts.clear();

    std::list<int, StdAllocator<int, A>> list(3, allocator);
    Resource resource{allocator};
    use(resource.allocate(list.size()));

    const auto allocate = &A::allocate;
    const auto try_allocate = &A::try_allocate;
    const auto reserve = &Vector<int, A>::reserve;
    use((allocator.*allocate)(8, 8));
    use((allocator.*try_allocate)(8, 8));
    (numbers.*reserve)(32);
}

template <Allocator... A>
void name_each_allocator() {
    (use(reinterpret_cast<const void*>(&make_each_call<A>)), ...);
}
template void name_each_allocator<Scratch, ConcurrentHeap, FrameArenas, GreedyStackFrameAllocator,
                                  LinearAllocator, VmStackFrameAllocator>();

inline void use_result(ArenaService& (*get)()) { use(&get()); }

void call_through_pointers(Scratch& scratch) {
    const auto reset = &Scratch::reset;
    (scratch.*reset)();
    use(scratch.make<std::string>("text"));
    use_result(default_service);
}

}  // namespace varena::test
