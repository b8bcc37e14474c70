// Scratch, frame arenas, the pool and the heap, beside other thread-safe arenas and pools.

#include <memory_resource>

#include <boost/lockfree/stack.hpp>
#include <tbb/enumerable_thread_specific.h>

#include <varena/varena.hpp>

#include "heap_work.hpp"

namespace varena::bench {
namespace {

// libstdc++ does not export `do_allocate`, and GCC 12 may call it directly after it has dropped its
// own copy. This table of virtual functions keeps one.
[[gnu::used]] const struct : std::pmr::monotonic_buffer_resource {
} keeps_do_allocate{};

/// `task(resource, numbers)` gets a monotonic resource over its thread's warm buffer.
template <std::invocable<std::pmr::monotonic_buffer_resource&, const std::uint32_t*> Task>
void tasks_on_pmr(State& state, std::uint32_t least, std::uint32_t most, Task task) {
    using Buffer = std::array<std::byte, 64_KiB>;
    tbb::enumerable_thread_specific<Buffer, tbb::cache_aligned_allocator<Buffer>,
                                    tbb::ets_key_per_instance>
        buffers;
    tasks(state, least, most, [&](const std::uint32_t* numbers) {
        std::pmr::monotonic_buffer_resource resource{buffers.local().data(), sizeof(Buffer)};
        task(resource, numbers);
    });
}

/// As a function in another file would, which cannot know that the arena is new.
template <Arena A>
[[gnu::noinline]] void fill_in_a_call(A& arena, Sizes sizes) {
    fill(arena, sizes);
}

template <Room Kind>
void add_pushes(const std::string& row) {
    add(row + "/ScratchVector", [](State& state) {
        tasks(state, 8, 71, [](const std::uint32_t* count) {
            Scratch scratch;
            ScratchVector<int> ints{scratch};
            push<Kind>(ints, *count);
        });
    });
    add(row + "/pmr", [](State& state) {
        tasks_on_pmr(state, 8, 71, [](auto& resource, const std::uint32_t* count) {
            std::pmr::vector<int> ints{&resource};
            push<Kind>(ints, *count);
        });
    });
}

void add_tasks() {
    add("task/Scratch", [](State& state) {
        tasks(state, 32, 1024, [](const std::uint32_t* sizes) {
            Scratch scratch;
            for (const std::size_t size : Sizes{sizes, 4}) touch(scratch.allocate(size));
        });
    });
    add("passed/Scratch", [](State& state) {
        tasks(state, 32, 1024, [](const std::uint32_t* sizes) {
            Scratch scratch;
            fill_in_a_call(scratch, {sizes, 4});
        });
    });
    add_pushes<Room::grown>("push");
    add_pushes<Room::reserved>("reserved");
    add("results/FrameArenas", [](State& state) {
        FrameArenas arenas;
        results(
            state, [&](std::size_t size) { return arenas.allocate(size); },
            [&](std::span<void*>, Sizes) { arenas.next_frame(); });
    });
}

constexpr std::size_t pool_capacity = 32'768;

class VarenaPool {
public:
    void* allocate(std::size_t /*size*/) { return pool_.allocate(); }
    void deallocate(void* block, std::size_t /*size*/) { pool_.deallocate(block); }

private:
    ConcurrentPool pool_{{.block_size = 64, .capacity = pool_capacity}};
};

class LockFreeStack {
public:
    LockFreeStack() {
        for (Block& block : blocks_) stack_.bounded_push(&block);
    }
    void* allocate(std::size_t /*size*/) {
        void* block = nullptr;
        if (!stack_.pop(block)) throw std::bad_alloc{};
        return block;
    }
    void deallocate(void* block, std::size_t /*size*/) { stack_.bounded_push(block); }

private:
    struct alignas(64) Block {};
    std::vector<Block> blocks_{pool_capacity};
    boost::lockfree::stack<void*, boost::lockfree::fixed_sized<true>> stack_{pool_capacity};
};

template <Heap H>
void add_pool(const std::string& name, std::size_t rounds) {
    H& (*const pool)() = []() -> H& {
        static H instance;
        return instance;
    };
    for (const std::size_t size : {1U, 2U, 8U}) {
        add("batch" + std::to_string(size) + "/" + name,
            [=](State& state) { batches(state, pool(), size, rounds); });
    }
    add("handoff/" + name, [=](State& state) { handoff(state, pool(), rounds); });
    add_counted(name, pool);
}

// Made before it is used, so that finding it costs no more than finding malloc's state.
union Process {
    Process() {}   // NOLINT(modernize-use-equals-default): that would delete it.
    ~Process() {}  // NOLINT(modernize-use-equals-default)
    ConcurrentHeap heap;
} process;

ConcurrentHeap& process_heap() { return process.heap; }

[[gnu::constructor]] void add_all() {
    add_tasks();
    add_pool<VarenaPool>("ConcurrentPool", 8192);
    add_pool<LockFreeStack>("boost::lockfree", 512);
    add_pool<std::pmr::synchronized_pool_resource>("pmr pool", 512);
    std::construct_at(&process.heap);
    add_heap_rows<process_heap>("ConcurrentHeap");
}

}  // namespace
}  // namespace varena::bench
