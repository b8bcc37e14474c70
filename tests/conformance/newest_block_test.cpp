// Freeing the newest block makes its space reusable, wherever in a chain of segments it lies.

#include <random>

#include <varena/core/greedy_stack_frame_allocator.hpp>
#include <varena/core/std_allocator.hpp>
#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

template <Allocator A>
class NewestBlock : public testing::Test {
protected:
    ArenaService service_;
    A arena_{service_};
};
using Chains = testing::Types<Scratch, GreedyStackFrameAllocator>;
TYPED_TEST_SUITE(NewestBlock, Chains);

TYPED_TEST(NewestBlock, LargeTemporariesTakeTheRoomOfOne) {
    std::vector<Filled> kept;
    for (std::size_t round = 0; round != 48; ++round) {
        kept.push_back(fill(this->arena_, 100, round));
        std::vector<char, StdAllocator<char, TypeParam>> temporary{this->arena_};
        temporary.reserve(10'000'000);
    }
    EXPECT_LT(this->service_.stats().committed, 17_MiB);
    EXPECT_LT(this->arena_.stats().used, 16_KiB);
    EXPECT_TRUE(all_intact(kept));
}

TYPED_TEST(NewestBlock, BlocksFreedNewestFirstLeaveNothingBehindHoweverLongItGoesOn) {
    if (detail::annotate::watched()) GTEST_SKIP() << "gaps lie between the blocks";
    std::mt19937 random{1};
    std::vector<Filled> blocks;
    const auto free_newest = [&] {
        EXPECT_TRUE(blocks.back().intact());
        this->arena_.deallocate(blocks.back().block, blocks.back().size);
        blocks.pop_back();
    };
    std::size_t most_live = 0;
    for (std::size_t step = 0; step != 20'000; ++step) {
        if (blocks.size() > random() % 40) {
            free_newest();
            continue;
        }
        blocks.push_back(fill(this->arena_, 16 * (1 + random() % (1U << random() % 16)), step));
        most_live = std::max(most_live, this->arena_.stats().used);
    }
    while (!blocks.empty()) free_newest();
    EXPECT_EQ(this->arena_.stats().used, 0);
    EXPECT_LT(this->service_.stats().committed, 8 * most_live);
}

TEST(NewestBlockInAFrame, AnOuterOneThatIsFreedLeavesTheFrameWhole) {
    ArenaService service;
    GreedyStackFrameAllocator greedy{service};
    const Filled small = fill(greedy, 100);
    const Filled large = fill(greedy, 1_MiB, 1);
    {
        const auto frame = greedy.push_frame();
        greedy.deallocate(large.block, large.size);
        for (std::size_t round = 0; round != 20; ++round) {
            const Filled inner = fill(greedy, 1_MiB, round);
            greedy.deallocate(inner.block, inner.size);
        }
        EXPECT_LT(service.stats().committed, 3_MiB);
    }
    EXPECT_TRUE(fill(greedy, 1_MiB, 2).intact() && small.intact());
    greedy.reset();
    greedy.trim();
    EXPECT_EQ(service.stats().used, 0);
}

}  // namespace
}  // namespace varena::test
