// The allocators of core and vm, beside other arenas and pools.

#include <memory_resource>

#include <boost/pool/pool.hpp>
#include <foonathan/memory/memory_pool.hpp>
#include <foonathan/memory/memory_stack.hpp>

#include <varena/varena.hpp>

#include "work.hpp"

namespace varena::bench {
namespace {

/// The least that a checked, aligned allocation can do.
struct BareBump {
    void* allocate(std::size_t size) {
        const std::uintptr_t block = (top + 15) & ~std::uintptr_t{15};
        if (size > end - block) throw std::bad_alloc{};
        top = block + size;
        return reinterpret_cast<void*>(block);
    }

    std::uintptr_t top;
    std::uintptr_t end;
};

template <FramedAllocator A>
void pushed_frames(State& state, A allocator) {
    frames(state, [&](Sizes sizes) {
        const auto frame = allocator.push_frame();
        fill(allocator, sizes);
    });
}

template <Allocator A>
void reset_frames(State& state) {
    std::vector<std::byte> buffer(1_MiB);
    A allocator{buffer};
    frames(state, [&](Sizes sizes) {
        fill(allocator, sizes);
        allocator.reset();
    });
}

void add_frames() {
    add("frame/VmStackFrameAllocator",
        [](State& state) { pushed_frames(state, VmStackFrameAllocator{}); });
    add("frame/GreedyStackFrameAllocator",
        [](State& state) { pushed_frames(state, GreedyStackFrameAllocator{default_service()}); });
    add("frame/Scratch", [](State& state) {
        frames(state, [](Sizes sizes) {
            Scratch scratch;
            fill(scratch, sizes);
        });
    });
    add("frame/LinearAllocator", reset_frames<LinearAllocator>);
    add("frame/FrameAllocator", reset_frames<FrameAllocator>);

    add("frame/bare bump", [](State& state) {
        std::vector<std::byte> buffer(1_MiB);
        const auto begin = reinterpret_cast<std::uintptr_t>(buffer.data());
        BareBump bump{begin, begin + buffer.size()};
        frames(state, [&](Sizes sizes) {
            fill(bump, sizes);
            bump.top = begin;
        });
    });
    add("frame/pmr", [](State& state) {
        std::vector<std::byte> buffer(1_MiB);
        frames(state, [&](Sizes sizes) {
            std::pmr::monotonic_buffer_resource resource{buffer.data(), buffer.size()};
            fill(resource, sizes);
        });
    });
    add("frame/foonathan", [](State& state) {
        foonathan::memory::memory_stack<> stack{1_MiB};
        const auto marker = stack.top();
        frames(state, [&](Sizes sizes) {
            for (const std::size_t size : sizes) touch(stack.allocate(size, default_alignment));
            stack.unwind(marker);
        });
    });
}

void add_growth() {
    add_once("grow/Vector", grown_size, [](State& state) {
        VmStackFrameAllocator arena;
        Vector<std::uint64_t, VmStackFrameAllocator> words{arena};
        grow(state, words);
    });
    add_once("grow/std::vector", grown_size, [](State& state) {
        std::vector<std::uint64_t> words;
        grow(state, words);
    });
    for (const auto& [name, options] :
         std::initializer_list<std::pair<const char*, VmStackFrameOptions>>{
             {"cold/VmStackFrameAllocator", {}},
             {"cold/with prefault", {.prefault = true}},
             {"cold/with huge_pages", {.huge_pages = true}},
             {"cold/with both", {.huge_pages = true, .prefault = true}}}) {
        // Like the mallocs, it keeps its memory when the clock stops.
        add_once(name, cold_blocks,
                 [options, sizes = random_numbers(cold_blocks, 8, 256)](State& state) {
                     static VmStackFrameAllocator arena{options};
                     fill(arena, sizes);
                     report_peak_resident(state);
                 });
    }
}

template <Heap H>
void pool_batches(State& state) {
    H heap;
    std::array<void*, 256> blocks{};
    repeat(state, blocks.size(), [&] { batch(heap, blocks); });
}

struct OwnPool {
    void* allocate(std::size_t /*size*/) { return pool.allocate(); }
    void deallocate(void* block, std::size_t /*size*/) { pool.deallocate(block); }

    std::vector<std::byte> buffer{1_MiB};
    PoolAllocator pool{buffer, 64};
};

struct BoostPool {
    void* allocate(std::size_t /*size*/) { return pool.malloc(); }
    void deallocate(void* block, std::size_t /*size*/) { pool.free(block); }

    boost::pool<> pool{64, 256};
};

struct FoonathanPool {
    void* allocate(std::size_t /*size*/) { return pool.allocate_node(); }
    void deallocate(void* block, std::size_t /*size*/) { pool.deallocate_node(block); }

    foonathan::memory::memory_pool<> pool{64, 1_MiB};
};

void add_pools() {
    add("pool/PoolAllocator", pool_batches<OwnPool>);
    add("pool/boost::pool", pool_batches<BoostPool>);
    add("pool/foonathan", pool_batches<FoonathanPool>);
}

/// Runs of two pages come and go in a region whose free twentieth is single pages all over it.
void nearly_full(State& state, std::size_t size) {
    Segment segment{size};
    PageAllocator heap{segment};
    std::vector<void*> pages;
    while (void* page = heap.try_allocate(4_KiB)) pages.push_back(page);
    for (std::size_t at = 0; at < pages.size(); at += 20) heap.deallocate(pages[at]);
    for (const std::size_t at : {pages.size() / 40 * 20 + 1, std::size_t{1}})
        heap.deallocate(pages[at]);
    repeat(state, 3, [&] {
        const std::array runs{heap.allocate(8_KiB), heap.allocate(8_KiB), heap.try_allocate(8_KiB)};
        for (void* run : runs) heap.deallocate(run);
    });
}

void add_heaps() {
    for (const std::uint32_t live : {1024U, 10240U}) {
        add(live == 1024 ? "replace/PageAllocator" : "replace/10x live", [=](State& state) {
            Segment segment{1_GiB};
            PageAllocator heap{segment};
            replacement(state, heap, live);
        });
    }
    add("replace/pmr pool", [](State& state) {
        std::pmr::unsynchronized_pool_resource pool;
        replacement(state, pool);
    });
    add("full/64 MiB", [](State& state) { nearly_full(state, 64_MiB); });
    add("full/640 MiB", [](State& state) { nearly_full(state, 640_MiB); });
}

[[gnu::constructor]] void add_all() {
    add_frames();
    add_growth();
    add_pools();
    add_heaps();
}

}  // namespace
}  // namespace varena::bench
