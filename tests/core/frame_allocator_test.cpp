#include <varena/core/fallback_allocator.hpp>
#include <varena/core/frame_allocator.hpp>
#include <varena/core/page_allocator.hpp>
#include <varena/core/pool_allocator.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

TEST(FrameAllocator, SpillsToTheHeapAndCountsWhatTheBufferLacked) {
    const Buffer buffer{256};
    FrameAllocator frame{buffer};
    std::vector<Filled> live;
    for (std::size_t index = 0; index != 10; ++index) live.push_back(fill(frame, 64, index));
    EXPECT_TRUE(all_intact(live));
    EXPECT_EQ(frame.spill_count(), 6);
    EXPECT_EQ(frame.spilled_bytes(), 384);
    frame.reset();
    EXPECT_EQ(frame.stats(), (Stats{0, 640, 256, 256}));
    EXPECT_EQ(frame.allocate(64), buffer.data());
}

TEST(FrameAllocator, DeallocateResetAndTheDestructorReturnSpillsToTheParent) {
    const Buffer buffer{64};
    const Buffer heap_memory{1_MiB};
    PageAllocator parent{heap_memory};
    {
        FrameAllocator frame{buffer, parent};
        void* local = frame.allocate(64);
        std::array<void*, 3> spills{frame.allocate(10), frame.allocate(10, 512),
                                    frame.allocate(10)};
        frame.deallocate(local);
        frame.deallocate(spills[1]);
        EXPECT_EQ(parent.live_blocks().size(), 2);
        frame.reset();
        EXPECT_EQ(parent.stats().used, 0);
        static_cast<void>(frame.allocate(100));
    }
    EXPECT_EQ(parent.stats().used, 0);
}

struct Refuser {
    static void* allocate(std::size_t /*size*/, std::size_t /*align*/) { throw std::bad_alloc{}; }
    static void* try_allocate(std::size_t /*size*/, std::size_t /*align*/) noexcept {
        return nullptr;
    }
    static void deallocate(void* /*block*/, std::size_t /*size*/, std::size_t /*align*/) noexcept {}
};

TEST(FrameAllocator, AFailingParentIsNamedAndNothingIsCounted) {
    const Buffer buffer{64};
    Refuser parent;
    FrameAllocator frame{buffer, parent};
    EXPECT_THAT(message_of([&] { return frame.allocate(65); }), HasSubstr("its parent refused"));
    EXPECT_EQ(frame.spill_count(), 0);
    EXPECT_NE(frame.try_allocate(64), nullptr);
}

TEST(FallbackAllocator, NestsAndSendsEachBlockHome) {
    const Buffer small_memory{32};
    const Buffer large_memory{256};
    PoolAllocator small{small_memory, 32};
    PoolAllocator large{large_memory, 256};
    HeapAllocator heap;
    FallbackAllocator pools{small, large};
    FallbackAllocator chain{pools, heap};
    const std::array blocks{chain.allocate(8), chain.allocate(8), chain.allocate(8)};
    EXPECT_TRUE(small.owns(blocks[0]) && large.owns(blocks[1]) && !pools.owns(blocks[2]));
    for (void* block : blocks) chain.deallocate(block, 8);
    EXPECT_EQ(small.stats().used + large.stats().used, 0);
    chain.destroy(chain.make<std::string>(100U, 'x'));
}

TEST(FallbackAllocator, WorksWithAPrimaryThatCannotTellItsOwnBlocks) {
    const Buffer memory{64};
    Refuser primary;
    PoolAllocator secondary{memory, 64};
    FallbackAllocator chain{primary, secondary};
    const Filled block = fill(chain, 40);
    chain.deallocate(block.block, 40);
    EXPECT_EQ(secondary.stats().used, 0);
}

}  // namespace
}  // namespace varena::test
