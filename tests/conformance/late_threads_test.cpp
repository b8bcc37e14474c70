// A late one of thousands of living threads has state of its own, as the first has.

#include <latch>

#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/concurrent_pool.hpp>
#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/scratch.hpp>
#if VARENA_WITH_SHARED
#include <varena/threading/shared_arena.hpp>
#endif

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

class LateThreads : public testing::Test {
protected:
    void SetUp() override {
        const std::size_t count = process_figures_are_ours() ? 3000 : 300;
        std::atomic<std::size_t> numbered{0};
        while (earlier_.size() != count) {
            earlier_.emplace_back([&] {
                detail::thread_index();
                ++numbered;
                finished_.wait();
            });
        }
        while (numbered != count) std::this_thread::yield();
    }
    void TearDown() override { finished_.count_down(); }

    /// Calls `take()` on a late thread, then on another, then on the first again.
    template <std::invocable Take>
    static std::array<std::uintptr_t, 3> take_in_turns(Take take) {
        std::array<std::uintptr_t, 3> blocks{};
        on_threads(1, [&](std::size_t) {
            blocks[0] = address_of(take());
            on_threads(1, [&](std::size_t) { blocks[1] = address_of(take()); });
            const std::pair before{locks_taken(), memory_calls()};
            blocks[2] = address_of(take());
            EXPECT_EQ(std::pair(locks_taken(), memory_calls()), before);
        });
        return blocks;
    }

    /// A freed block stays with its thread, where a shared list would pass it to the other.
    template <Allocator A>
    static void expect_caches(A& allocator) {
        if (detail::annotate::watched()) GTEST_SKIP() << "freed blocks are held back";
        const auto [first, other, again] = take_in_turns([&] {
            void* block = allocator.allocate(64);
            allocator.deallocate(block, 64);
            return block;
        });
        EXPECT_NE(other, first);
        EXPECT_EQ(again, first);
    }

private:
    std::latch finished_{1};
    std::vector<std::jthread> earlier_;
};

TEST_F(LateThreads, CacheScratchSegments) {
    if (detail::annotate::watched()) GTEST_SKIP() << "threads have no caches";
    ArenaService service;
    const auto [first, other, again] = take_in_turns([&] { return Scratch{service}.allocate(64); });
    EXPECT_NE(other, first);
    EXPECT_EQ(again, first);
}

TEST_F(LateThreads, HaveFrameArenas) {
    FrameArenas frames;
    const auto [first, other, again] = take_in_turns([&] { return frames.allocate(64); });
    EXPECT_LE(again - first, 128);
    EXPECT_GT(other - first, 1_KiB);
}

TEST_F(LateThreads, CachePoolBlocks) {
    ConcurrentPool pool{{.block_size = 64, .capacity = 32'768}};
    expect_caches(pool);
}

TEST_F(LateThreads, CacheHeapBlocks) {
    ConcurrentHeap heap;
    expect_caches(heap);
}

#if VARENA_WITH_SHARED
TEST_F(LateThreads, HaveSlabsInASharedArena) {
    if (emulated()) GTEST_SKIP() << "needs fork advice";
    SharedArena arena = SharedArena::create_anonymous();
    Region region = arena.make_region();
    const auto [first, other, again] = take_in_turns([&] { return region.allocate(64); });
    EXPECT_EQ(again - first, 64);
    EXPECT_GE(other - first, 64_KiB);
}
#endif

}  // namespace
}  // namespace varena::test
