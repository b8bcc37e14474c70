// Needs neither oneTBB nor Boost, and neither exceptions nor RTTI. With an argument, it asks for
// too much.

#include <string>

#include <varena/core/page_allocator.hpp>
#include <varena/core/scope_stack.hpp>
#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/object_pool.hpp>
#include <varena/threading/scratch.hpp>
#include <varena/vm/vm_stack_frame_allocator.hpp>

struct Job {
    virtual ~Job() = default;
};
struct LongJob : Job {
    std::string text;
};

int main(int count, char** /*arguments*/) {  // NOLINT(bugprone-exception-escape)
    using namespace varena::literals;
    varena::ArenaService service{{.budget = 8_MiB}};
    varena::Scratch scratch{service};
    if (scratch.try_allocate(9_MiB) != nullptr) return 1;
    if (count > 1) static_cast<void>(scratch.allocate(9_MiB));

    varena::VmStackFrameAllocator stack;
    varena::ScopeStack scope{stack};
    varena::Segment segment{1_MiB};
    varena::PageAllocator pages{segment};
    varena::FrameArenas frames{service};
    varena::ConcurrentHeap heap{service};
    varena::ObjectPool<int> pool{{.capacity = 10}};
    const varena::ScratchVector<std::size_t> sizes{
        scratch,
        {scope.make<std::string>("a")->size(), pages.copy("bb").size(), frames.copy("ccc").size(),
         heap.copy("dddd").size()}};
    heap.destroy(static_cast<Job*>(heap.make<LongJob>()));
    return sizes.at(3) == 4 && heap.stats().used == 16 && *pool.make_unique(5) == 5 ? 0 : 1;
}
