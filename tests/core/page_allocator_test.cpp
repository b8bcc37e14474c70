#include <random>

#include <varena/core/page_allocator.hpp>
#include <varena/vm/segment.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {
namespace {

TEST(SizeClasses, EachSizeGetsTheSmallestClassThatHoldsIt) {
    for (std::size_t size = 1; size <= 256_KiB; ++size) {
        const std::size_t size_class = detail::class_of(size);
        ASSERT_GE(detail::class_size(size_class), size);
        ASSERT_TRUE(size_class == 0 || detail::class_size(size_class - 1) < size);
    }
}

TEST(PageAllocator, AFullSlabWastesAtMostAnEighth) {
    for (const std::size_t region : {128_KiB, 32_MiB}) {
        const Buffer buffer{region};
        for (std::size_t size = 16; size <= 3584; size += 16) {
            PageAllocator heap{buffer};
            const std::size_t usable = heap.usable_size(heap.allocate(size));
            const std::size_t pages = heap.pages_in_use();
            std::size_t blocks = 0;
            for (; heap.pages_in_use() == pages; ++blocks) static_cast<void>(heap.allocate(size));
            EXPECT_GE(blocks * usable, pages * 4096 * 7 / 8) << size;
            size = usable;
        }
    }
}

TEST(PageAllocator, EmptySlabsGoBackButOneBlockComingAndGoingTakesNoPages) {
    const Buffer buffer{8_MiB};
    std::size_t taken = 0;
    std::size_t returned = 0;
    PageAllocator heap{buffer,
                       {.on_allocate = [&](const PageEvent& event) { taken += event.pages; },
                        .on_release = [&](const PageEvent& event) { returned += event.pages; }}};
    std::vector<void*> blocks{heap.allocate(64)};
    const std::size_t slab = taken;
    while (taken != 10 * slab) blocks.push_back(heap.allocate(64));
    for (int round = 0; round != 100; ++round) {
        heap.deallocate(blocks.back());
        blocks.back() = heap.allocate(64);
    }
    EXPECT_EQ(taken, 10 * slab);
    for (void* block : blocks) heap.deallocate(block);
    EXPECT_EQ(returned, 9 * slab);
    heap.trim();
    EXPECT_EQ(returned, taken);
    EXPECT_EQ(heap.pages_in_use(), 0);
}

TEST(PageAllocator, DoubleFreesAndForeignPointersChangeNothing) {
    const Buffer buffer{1_MiB};
    PageAllocator heap{buffer};
    const MisuseLog log;
    const std::vector<Filled> live{fill(heap, 100, 1), fill(heap, 20'000, 2)};
    const std::array freed{heap.allocate(100), heap.allocate(20'000)};
    for (void* block : freed) heap.deallocate(block);
    const Stats before = heap.stats();

    for (void* block : freed) heap.deallocate(block);
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::double_free, MisuseKind::double_free));
    int foreign = 0;
    const auto inside = [&](std::size_t which, std::size_t offset) -> void* {
        return static_cast<char*>(live[which].block) + offset;
    };
    for (void* block : {static_cast<void*>(&foreign), static_cast<void*>(buffer.data()),
                        inside(0, 1), inside(0, 16), inside(1, 16), inside(1, 4096)}) {
        heap.deallocate(block);
        EXPECT_THAT(log.take(), ElementsAre(MisuseKind::foreign_pointer));
    }
    EXPECT_EQ(heap.stats(), before);
    EXPECT_TRUE(all_intact(live));
}

TEST(PageAllocator, TrackingListsBlocksAndReportsLeaksByCallSite) {
    const Buffer buffer{1_MiB};
    std::optional<PageAllocator> heap{std::in_place, buffer, PageAllocatorOptions{.track = true}};
    const unsigned line = __LINE__ + 1;
    for (int index = 0; index != 3; ++index) static_cast<void>(heap->allocate(10));
    static_cast<void>(heap->here().make<double>());
    heap->deallocate(heap->allocate(5000));
    const auto live = heap->live_blocks();
    ASSERT_EQ(live.size(), 4);
    EXPECT_EQ(live[0].size, 10);
    EXPECT_EQ(live[0].where.line(), line);

    const std::string here = __FILE__ ":";
    const std::string report = "30 bytes in 3 blocks from " + here + std::to_string(line) +
                               "\n8 bytes in 1 block from " + here + std::to_string(line + 1) +
                               '\n';
    EXPECT_EQ(heap->leak_report(), report);
    testing::internal::CaptureStderr();
    heap.reset();
    EXPECT_THAT(testing::internal::GetCapturedStderr(), HasSubstr(report));
}

TEST(PageAllocator, ServesBlocksBeyondFourGibibytesAndCommitsAsItGrows) {
    Segment segment{64_GiB};
    PageAllocator heap{segment};
    static_cast<void>(heap.allocate(100));
    EXPECT_LE(segment.committed(), 1_MiB);
    if (sanitized) return;  // The shadow of what follows would be resident.
    void* huge = heap.allocate(5_GiB);
    EXPECT_EQ(heap.usable_size(huge), 5_GiB);
    const Filled small = fill(heap, 2000);
    EXPECT_GT(address_of(small.block) - address_of(segment.data()), 5_GiB);
    heap.deallocate(huge);
    EXPECT_TRUE(small.intact());
    heap.deallocate(small.block);
}

TEST(PageAllocator, TrimPurgesFreePagesWithoutSplittingTheMapping) {
    Segment segment{1_GiB};
    PageAllocator heap{segment};
    std::vector<Filled> kept;
    std::vector<Filled> freed;
    for (std::size_t index = 0; index != 200; ++index) {
        kept.push_back(fill(heap, 4_KiB, index));
        freed.push_back(fill(heap, 60_KiB));
    }
    for (const Filled& each : freed) heap.deallocate(each.block);
    const std::size_t mappings = mapping_count();
    EXPECT_EQ(heap.trim(), 200 * 60_KiB);
    EXPECT_LE(mapping_count(), mappings + (sanitized ? 8 : 0));
    EXPECT_EQ(resident_bytes(segment.data(), segment.committed()), 200 * 4_KiB);
    EXPECT_TRUE(all_intact(kept));
}

TEST(PageAllocator, ChurnReusesPagesInsteadOfWanderingThroughTheSegment) {
    Segment segment{1_GiB};
    PageAllocator heap{segment};
    std::mt19937 random{1};
    std::array<void*, 16> live{};
    for (int round = 0; round != 5000; ++round) {
        void*& slot = live[random() % live.size()];
        heap.deallocate(slot);
        slot = heap.allocate(random() % 64_KiB);
    }
    EXPECT_LT(segment.committed(), 4_MiB);
}

TEST(PageAllocator, AfterATrimItStaysOnTheFewPagesThatItNeeds) {
    Segment segment{1_GiB};
    PageAllocator heap{segment};
    void* spike = heap.allocate(64_MiB);
    void* pinned = heap.allocate(64_KiB);
    heap.deallocate(spike);
    heap.trim();
    std::array<void*, 16> ring{};
    for (std::size_t turn = 0; turn != 1000; ++turn) {
        heap.deallocate(ring[turn % ring.size()]);
        ring[turn % ring.size()] = heap.allocate(256_KiB);
    }
    EXPECT_LE(heap.stats().committed, 5_MiB);
    heap.deallocate(pinned);
}

}  // namespace
}  // namespace varena::test
