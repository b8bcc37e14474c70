#include <map>

#include <varena/core/allocator_source.hpp>
#include <varena/core/greedy_stack_frame_allocator.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

struct CountingSource {
    std::span<std::byte> try_lease(std::size_t size) noexcept {
        if (failing) return {};
        ++leases;
        const std::span<std::byte> segment = heap.try_lease(size);
        out[segment.data()] = size;
        return segment;
    }
    void release(std::span<std::byte> segment) noexcept {
        EXPECT_EQ(out[segment.data()], segment.size());
        out.erase(segment.data());
        heap.release(segment);
    }

    AllocatorSource<> heap;
    std::map<std::byte*, std::size_t> out;
    std::size_t leases = 0;
    bool failing = false;
};

class Greedy : public testing::Test {
protected:
    void TearDown() override { EXPECT_THAT(source_.out, testing::IsEmpty()); }

    static void run_frame(GreedyStackFrameAllocator& greedy, int segments) {
        const auto frame = greedy.push_frame();
        for (int index = 0; index != segments; ++index) static_cast<void>(greedy.allocate(3000));
    }

    CountingSource source_;
};

TEST_F(Greedy, KeepsPoppedSegmentsAndAsksTheSourceLast) {
    GreedyStackFrameAllocator greedy{source_, {.segment_size = 4_KiB}};
    EXPECT_EQ(source_.leases, 0);
    for (int round = 0; round != 10; ++round) run_frame(greedy, 5);
    EXPECT_EQ(source_.leases, 5);
    EXPECT_EQ(greedy.stats().used, 0);
    EXPECT_EQ(greedy.stats().committed, 20_KiB);
    EXPECT_EQ(greedy.trim(9_KiB), 12_KiB);
    EXPECT_EQ(source_.out.size(), 2);
}

TEST_F(Greedy, MaxSlackReleasesDownToHalfAndThenLeavesSteadyFramesAlone) {
    GreedyStackFrameAllocator greedy{source_, {.segment_size = 4_KiB, .max_slack = 16_KiB}};
    run_frame(greedy, 20);
    EXPECT_EQ(source_.out.size(), 2);
    for (int round = 0; round != 10; ++round) run_frame(greedy, 4);
    EXPECT_EQ(source_.leases, 22);
}

TEST_F(Greedy, ALargeRequestGetsItsOwnSegmentAndLeavesTheLiveOneInUse) {
    GreedyStackFrameAllocator greedy{source_, {.segment_size = 4_KiB}};
    const Filled first = fill(greedy, 16, 1);
    {
        const auto frame = greedy.push_frame();
        const Filled large = fill(greedy, 1_MiB, 2);
        EXPECT_LT(address_of(greedy.allocate(16)) - address_of(first.block), 64);
        EXPECT_TRUE(large.intact());
    }
    EXPECT_GT(greedy.trim(), 1_MiB);
    EXPECT_TRUE(first.intact());
}

TEST_F(Greedy, UsesTheCallersSegmentAndNeverReleasesIt) {
    const Buffer buffer{8_KiB, 3};
    {
        GreedyStackFrameAllocator greedy{source_, {.max_slack = 0}};
        greedy.add_segment(buffer);
        run_frame(greedy, 2);
        EXPECT_EQ(greedy.trim(), 0);
        EXPECT_TRUE(detail::contains(std::span<std::byte>{buffer}, greedy.allocate(100)));
        EXPECT_EQ(source_.leases, 0);
        EXPECT_THAT(message_of<std::invalid_argument>([&] { greedy.add_segment({}); }),
                    HasSubstr("at least 64"));
    }
    std::memset(buffer.data(), 0, buffer.size());
}

TEST_F(Greedy, CountsTheBytesLeftAtSegmentEnds) {
    GreedyStackFrameAllocator greedy{source_, {.segment_size = 4_KiB}};
    static_cast<void>(greedy.allocate(3000, 8));
    {
        const auto frame = greedy.push_frame();
        static_cast<void>(greedy.allocate(2000, 8));
        EXPECT_EQ(greedy.wasted(), 4096 - 24 - 3000);
    }
    EXPECT_EQ(greedy.wasted(), 0);
}

TEST_F(Greedy, ReallocatesInPlaceAndSurvivesAFailingSource) {
    GreedyStackFrameAllocator greedy{source_, {.segment_size = 4_KiB}};
    const Filled block = fill(greedy, 100);
    EXPECT_EQ(greedy.reallocate(block.block, 100, 3000), block.block);
    source_.failing = true;
    EXPECT_THAT(message_of([&] { return greedy.reallocate(block.block, 3000, 5000); }),
                HasSubstr("its parent refused"));
    source_.failing = false;
    EXPECT_TRUE(block.intact());
    EXPECT_NE(greedy.try_allocate(5000), nullptr);
}

TEST_F(Greedy, PoppingOutOfOrderIsMisuseAndChangesNothing) {
    GreedyStackFrameAllocator greedy{source_};
    const MisuseLog log;
    auto outer = greedy.push_frame();
    auto inner = greedy.push_frame();
    const Filled live = fill(greedy, 100);
    outer.pop();
    greedy.reset();
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::frame_order, MisuseKind::still_in_use));
    EXPECT_TRUE(live.intact());
    EXPECT_GE(greedy.stats().used, 100);
}

}  // namespace
}  // namespace varena::test
