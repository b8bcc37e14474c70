// Every row on one general-purpose allocator, through its own fastest calls.

#include <cstdlib>

#include <dlfcn.h>
#include <malloc.h>

#if defined(WITH_MIMALLOC)
#include <mimalloc.h>
#elif defined(WITH_JEMALLOC)
#include <jemalloc/jemalloc.h>
#elif defined(WITH_TCMALLOC)
#include <gperftools/tcmalloc.h>
#elif defined(WITH_TBBMALLOC)
#include <tbb/scalable_allocator.h>
#endif

#include <varena/core/std_allocator.hpp>

#include "heap_work.hpp"
#include "shapes.hpp"

namespace varena::bench {
namespace {

struct Peer {
    static void* try_allocate(std::size_t size, std::size_t /*align*/ = 1) noexcept {
#if defined(WITH_MIMALLOC)
        return size <= MI_SMALL_SIZE_MAX ? mi_malloc_small(size) : mi_malloc(size);
#elif defined(WITH_TBBMALLOC)
        return scalable_malloc(size);
#else
        return std::malloc(size);
#endif
    }

    static void* allocate(std::size_t size, std::size_t /*align*/ = 1) {
        return try_allocate(size);
    }

    static void deallocate(void* block, [[maybe_unused]] std::size_t size,
                           std::size_t /*align*/ = 1) noexcept {
#if defined(WITH_JEMALLOC)
        sdallocx(block, size, 0);
#elif defined(WITH_TCMALLOC)
        tc_free_sized(block, size);
#elif defined(WITH_TBBMALLOC)
        scalable_free(block);
#else
        std::free(block);
#endif
    }

#if defined(WITH_TBBMALLOC)
    static void deallocate(void* block) noexcept { scalable_free(block); }
    static void* try_reallocate(void* block, std::size_t size) noexcept {
        return scalable_realloc(block, size);
    }
    static std::size_t usable_size(void* block) noexcept { return scalable_msize(block); }
#else
    static void deallocate(void* block) noexcept { std::free(block); }
    static void* try_reallocate(void* block, std::size_t size) noexcept {
        return std::realloc(block, size);
    }
    static std::size_t usable_size(void* block) noexcept { return malloc_usable_size(block); }
#endif

    static void* try_reallocate(void* block, std::size_t /*old_size*/, std::size_t size) noexcept {
        return try_reallocate(block, size);
    }
};

Peer& peer() {
    static Peer instance;
    return instance;
}

void frame(Sizes sizes, void** blocks) {
    for (std::size_t at = 0; at != sizes.size(); ++at)
        blocks[at] = touch(Peer::allocate(sizes[at]));
    for (std::size_t at = 0; at != sizes.size(); ++at) Peer::deallocate(blocks[at], sizes[at]);
}

[[gnu::noinline]] void frame_in_a_call(Sizes sizes, void** blocks) { frame(sizes, blocks); }

/// The least that does a Scratch's job for one block.
class OneBlock {
public:
    OneBlock() = default;
    OneBlock(OneBlock&& other) noexcept
        : block_(std::exchange(other.block_, nullptr)), size_(other.size_) {}
    OneBlock& operator=(OneBlock&&) = delete;
    ~OneBlock() {
        if (block_ != nullptr) Peer::deallocate(block_, size_);
    }

    void* allocate(std::size_t size) { return block_ = Peer::allocate(size_ = size); }

private:
    void* block_ = nullptr;
    std::size_t size_ = 0;
};

template <std::size_t Most>
class Blocks {
public:
    void* allocate(std::size_t size) { return blocks_[count_++].allocate(size); }

private:
    std::array<OneBlock, Most> blocks_;
    std::size_t count_ = 0;
};

template <Room Kind>
void add_pushes(const std::string& row) {
    add(row + "/malloc", [](State& state) {
        tasks(state, 8, 71, [](const std::uint32_t* count) {
            std::vector<int, StdAllocator<int, Peer>> ints{peer()};
            push<Kind>(ints, *count);
        });
    });
}

[[gnu::constructor]] void add_all() {
    if (Dl_info found{}; dladdr(dlsym(RTLD_DEFAULT, "malloc"), &found) != 0) {
        benchmark::AddCustomContext("malloc", found.dli_fname);
    }
    add_shapes<OneBlock>("malloc");
    add_shapes_of_four<Blocks<4>>("malloc");
    add("pipeline/malloc", pipeline<Blocks<3>>);
    add_growing_vectors("malloc", [](std::uint32_t count) {
        std::vector<int, StdAllocator<int, Peer>> ints{peer()};
        push(ints, count);
    });
    add("frame/malloc", [](State& state) {
        std::array<void*, 1000> blocks{};
        frames(state, [&](Sizes sizes) { frame(sizes, blocks.data()); });
    });
    add_once("cold/malloc", cold_blocks,
             [sizes = random_numbers(cold_blocks, 8, 256)](State& state) {
                 for (const std::size_t size : sizes) touch(Peer::allocate(size));
                 report_peak_resident(state);
             });
    add("task/malloc", [](State& state) {
        tasks(state, 32, 1024, [](const std::uint32_t* sizes) {
            std::array<void*, 4> blocks{};
            frame({sizes, 4}, blocks.data());
        });
    });
    add("passed/malloc", [](State& state) {
        tasks(state, 32, 1024, [](const std::uint32_t* sizes) {
            std::array<void*, 4> blocks{};
            frame_in_a_call({sizes, 4}, blocks.data());
        });
    });
    add_pushes<Room::grown>("push");
    add_pushes<Room::reserved>("reserved");
    add("replace/malloc", [](State& state) { replacement(state, peer()); });
    for (const std::size_t size : {1U, 2U, 8U}) {
        add("batch" + std::to_string(size) + "/malloc",
            [=](State& state) { batches(state, peer(), size); });
        add("shared" + std::to_string(size) + "/malloc",
            [=](State& state) { replacement(state, Race::processes, size, peer); });
    }
    add("handoff/malloc", [](State& state) { handoff(state, peer()); });
    add_heap_rows<peer>("malloc");
    add("results/malloc", [](State& state) {
        // The same partition as for allocating, so that most blocks are freed where they were made.
        const auto release = [](std::span<void*> blocks, Sizes sizes) {
            tbb::parallel_for(
                std::size_t{0}, blocks.size(),
                [=](std::size_t at) { Peer::deallocate(blocks[at], sizes[at]); },
                tbb::static_partitioner{});
        };
        results(state, [](std::size_t size) { return Peer::allocate(size); }, release);
    });
    add_counted("malloc", peer);
}

}  // namespace
}  // namespace varena::bench
