// The calls of ConcurrentHeap that look a block up, and its limits.

#include <random>

#include "support/kernel.hpp"
#include "support/system_calls.hpp"
#include "threading/loads.hpp"

namespace varena::test {
namespace {

class HeapCalls : public testing::Test {
protected:
    ArenaService service{{.decay = std::chrono::milliseconds::max()}};
    ConcurrentHeap heap{service};
};

TEST(HeapClasses, EachSizeGetsTheSmallestThatHoldsItAndWastesAnEighth) {
    namespace classes = detail::heap_class;
    for (std::size_t size = 1; size <= classes::max_cached; ++size) {
        const std::size_t found = classes::of(size);
        ASSERT_GE(classes::size(found), size);
        ASSERT_TRUE(found == 0 || classes::size(found - 1) < size);
        ASSERT_LE(classes::size(found), size + std::max<std::size_t>(15, size / 8));
    }
}

TEST_F(HeapCalls, AllOfTheUsableSizeIsUsableAndNoSizeIsNeededToFree) {
    std::vector<Filled> live;
    for (std::size_t size = 0; size < 5_MiB; size += 1 + size / 5) {
        for (const std::size_t align : {std::size_t{16}, std::size_t{256}, 64_KiB}) {
            void* block = heap.allocate(size, align);
            ASSERT_EQ(address_of(block) % align, 0);
            ASSERT_GE(heap.usable_size(block), size);
            live.emplace_back(block, heap.usable_size(block), live.size());
        }
    }
    EXPECT_TRUE(all_intact(live));
    on_threads(1, [&](std::size_t) {
        for (const Filled& each : live) heap.deallocate(each.block);
    });
    heap.deallocate(nullptr);
    EXPECT_EQ(heap.usable_size(nullptr), 0);
    EXPECT_EQ(heap.stats().used, 0);
}

TEST_F(HeapCalls, ReallocateNeedsNoOldSize) {
    fill_and_free(heap, 64_KiB, 16_KiB);
    heap.deallocate(heap.reallocate(heap.allocate(100, 64_KiB), 200));
    Filled moving{heap.reallocate(nullptr, 10), 10, 1};
    for (const std::size_t size : {12_KiB, 3_MiB, 200_KiB, 100_KiB, 0_KiB, 1_KiB}) {
        moving.block = heap.reallocate(moving.block, size);
        moving.size = std::min(moving.size, size);
        ASSERT_TRUE(moving.intact());
        moving = {moving.block, size, size};
    }
    EXPECT_EQ(heap.try_reallocate(moving.block, unlimited), nullptr);
    heap.deallocate(moving.block, moving.size);
    EXPECT_EQ(heap.stats().used, 0);
    heap.trim();
    EXPECT_EQ(heap.stats().committed, 0);
}

TEST_F(HeapCalls, ALargeBlockGrowsAndShrinksInPlaceUntilANeighbourIsInTheWay) {
    const Filled first = fill(heap, 130_KiB);
    std::size_t size = first.size;
    for (; size < 40_MiB; size += size / 16)
        ASSERT_EQ(heap.reallocate(first.block, size, size + size / 16), first.block);
    EXPECT_TRUE(heap.owns(static_cast<char*>(first.block) + size - 1));
    ASSERT_TRUE(heap.try_resize(first.block, size, 3_MiB - 100));
    EXPECT_FALSE(heap.owns(static_cast<char*>(first.block) + 4_MiB));
    EXPECT_LE(heap.stats().used, 3_MiB + 64_KiB);
    const Filled neighbour = fill(heap, 1_MiB, 1);
    EXPECT_FALSE(heap.try_resize(first.block, 3_MiB - 100, 4_MiB));
    EXPECT_TRUE(first.intact() && neighbour.intact());
}

TEST_F(HeapCalls, NoSizeTakesALockOrMakesASystemCallInASteadyState) {
    const auto pass = [&] {
        for (const std::size_t size : {1_KiB, 100_KiB, 1_MiB, 3_MiB})
            fill_and_free(heap, 6_MiB, size);
    };
    for (int round = 0; round != 10; ++round) pass();
    const std::pair before{locks_taken(), memory_calls()};
    for (int round = 0; round != 10; ++round) pass();
    EXPECT_EQ(std::pair(locks_taken(), memory_calls()), before);
}

TEST_F(HeapCalls, AFreeLeavesErrnoAloneThoughItsSystemCallsFail) {
    ArenaService brief{{.decay = std::chrono::milliseconds{0}}};
    ConcurrentHeap own{brief};
    ConcurrentPool pool{brief, {.block_size = 100, .capacity = 100}};
    const FailingPurges failing;
    const std::size_t calls = memory_calls();
    for (int round = 0; round != 10; ++round) {
        const std::array blocks{own.allocate(1_MiB), own.allocate(100), pool.allocate()};
        std::optional<Scratch> scratch{brief};
        fill(*scratch, 200_KiB);
        std::this_thread::sleep_for(std::chrono::milliseconds{10});
        errno = EDOM;
        if (round % 2 == 0) scratch.reset();
        own.deallocate(blocks[0]);
        own.deallocate(blocks[1]);
        pool.deallocate(blocks[2]);
        ASSERT_EQ(errno, EDOM);
    }
    EXPECT_GT(memory_calls(), calls);
}

TEST_F(HeapCalls, APointerThatIsNotItsOwnIsMisuseAndChangesNothing) {
    const MisuseLog log;
    ConcurrentHeap other{service};
    int local = 0;
    const std::array<void*, 4> foreign{&local, other.allocate(100), other.allocate(1_MiB),
                                       static_cast<char*>(heap.allocate(1_MiB)) + 512_KiB};
    const Stats before = heap.stats();
    for (void* pointer : foreign) {
        EXPECT_EQ(heap.owns(pointer), pointer == foreign[3]);
        heap.deallocate(pointer);
        EXPECT_EQ(heap.usable_size(pointer), 0);
        EXPECT_THAT(log.take(),
                    ElementsAre(MisuseKind::foreign_pointer, MisuseKind::foreign_pointer));
    }
    EXPECT_EQ(heap.stats(), before);
    for (const std::size_t size : {checked_build() ? 100 : 200_KiB, 5_MiB}) {
        void* block = heap.allocate(size);
        heap.deallocate(block);
        heap.deallocate(block);
        EXPECT_THAT(log.take(), ElementsAre(MisuseKind::double_free));
    }
}

TEST_F(HeapCalls, AClassHoldsItsCapacityAndNoMoreWhileOthersGoOn) {
    ConcurrentHeap small{service, {.class_capacity = 1_MiB}};
    on_threads(1, [&](std::size_t) { fill_and_free(small, 512_KiB, 1000); });
    std::vector<void*> blocks;
    while (void* block = small.try_allocate(1000)) blocks.push_back(block);
    EXPECT_EQ(blocks.size(), 1024);
    EXPECT_THAT(message_of([&] { return small.allocate(1000); }),
                HasSubstr("capacity is reached; the limit is 1048576"));
    EXPECT_NE(small.try_allocate(2000), nullptr);
    small.deallocate(blocks.back());
    EXPECT_NE(small.try_allocate(1000), nullptr);
}

TEST_F(HeapCalls, TrimReturnsThePagesAndTheMapShowsTheSlabs) {
    const Filled kept = fill(heap, 1000);
    fill_and_free(heap, 16_MiB, 2000);
    EXPECT_GE(heap.trim(), 16_MiB);
    EXPECT_LE(service.stats().committed, 64_KiB);
    const MemoryMap::Span span = service.memory_map().spans.front();
    EXPECT_EQ(span.begin, address_of(kept.block));
    EXPECT_EQ(span.owner, "ConcurrentHeap, 1024-byte blocks");
    EXPECT_EQ(span.used, 1024);
}

TEST(HeapOnAService, WorksWithEverySegmentSizeAndSmallReservations) {
    for (const std::size_t unit : {4_KiB, 64_KiB, 4_MiB}) {
        Loads loads{{.segment_size = unit, .reservation_size = 4 * unit}};
        on_threads(3, [&](std::size_t) {
            for (const Load load : {Load::small_blocks, Load::one_scratch, Load::large_blocks}) {
                loads.run(load, 4_MiB);
                loads.service.trim();
            }
        });
        loads.service.trim();
        EXPECT_EQ(loads.committed(), 0);
    }
}

}  // namespace
}  // namespace varena::test
