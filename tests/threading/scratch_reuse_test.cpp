// What is freed in a Scratch serves it again.

#include <map>
#include <random>
#include <set>

#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

class ScratchReuse : public testing::Test {
protected:
    void TearDown() override {
        scratch_.reset();
        EXPECT_EQ(service_.stats().used, 0);
    }
    [[nodiscard]] std::size_t held() const { return scratch_.stats().committed; }

    ArenaService service_;
    Scratch scratch_{service_};
};

TEST_F(ScratchReuse, AMapThatChurnsStaysSmall) {
    std::map<int, int, std::less<>, StdAllocator<std::pair<const int, int>, Scratch>> window{
        scratch_};
    for (int number = 0; number != 200'000; ++number) {
        window[number] = number;
        if (window.size() > 1000) window.erase(window.begin());
    }
    EXPECT_EQ(*window.begin(), (std::pair<const int, int>{199'000, 199'000}));
    EXPECT_LT(held(), 2_MiB);
}

struct Churn {
    std::size_t largest;
    std::size_t most_aligned;
    std::size_t live;
};

std::ostream& operator<<(std::ostream& out, const Churn& churn) {
    return out << churn.live << "_of_" << churn.largest << "_at_" << churn.most_aligned;
}

class ScratchChurn : public ScratchReuse, public testing::WithParamInterface<Churn> {};

// The frees tell no alignment, which a Scratch allows.
TEST_P(ScratchChurn, InAnyOrderWithResizesSettlesAndHarmsNoBlock) {
    const std::size_t largest = GetParam().largest;
    const std::size_t most_aligned = GetParam().most_aligned;
    const std::size_t count = GetParam().live;
    std::mt19937 random{1};
    std::vector<Filled> live;
    const auto churn = [&](std::size_t steps) {
        for (; steps != 0; --steps) {
            const std::size_t size = random() % (largest + 1);
            const std::size_t align = most_aligned >> random() % std::bit_width(most_aligned);
            if (live.size() != count) {
                void* block = scratch_.allocate(size, align);
                ASSERT_EQ(address_of(block) % align, 0);
                live.emplace_back(block, size, steps);
                continue;
            }
            Filled& victim = live[random() % count];
            ASSERT_TRUE(victim.intact());
            if (steps % 5 == 0 && scratch_.try_resize(victim.block, victim.size, size)) {
                victim = Filled{victim.block, size, steps};
            } else {
                scratch_.deallocate(victim.block, victim.size);
                victim = live.back();
                live.pop_back();
            }
        }
    };
    const std::size_t steps = std::min<std::size_t>(200'000, 200_MiB / largest);
    churn(steps);
    const std::size_t settled = held();
    churn(3 * steps);
    EXPECT_LE(held(), settled * 5 / 4 + 1_MiB);
    EXPECT_LE(held(), 2 * count * (largest + most_aligned) + 3_MiB);
    EXPECT_TRUE(all_intact(live));
    EXPECT_TRUE(std::ranges::all_of(live, [&](auto& each) { return scratch_.owns(each.block); }));
}

INSTANTIATE_TEST_SUITE_P(Kinds, ScratchChurn,
                         testing::Values(Churn{15, 1, 1000}, Churn{300, 16, 1000},
                                         Churn{300, 256, 1000}, Churn{100, 64_KiB, 50},
                                         Churn{5000, 8, 300}, Churn{40'000, 64, 100},
                                         Churn{400'000, 16, 30}),
                         testing::PrintToStringParamName());

TEST_F(ScratchReuse, WhatWasFreedLongAfterItWasMadeServesItsSizeAgain) {
    std::vector<void*> blocks(200'000);
    for (void*& block : blocks) block = scratch_.allocate(40, 8);
    const std::size_t full = held();
    std::ranges::shuffle(blocks, std::mt19937{1});
    for (void* block : blocks) scratch_.deallocate(block, 40, 8);
    std::set<void*> again;
    for (std::size_t left = blocks.size(); left != 0; --left)
        again.insert(scratch_.allocate(40, 8));
    EXPECT_EQ(again.size(), blocks.size());
    EXPECT_LE(held(), full + 200_KiB);
}

TEST_F(ScratchReuse, ALargeBlockGoesBackAtOnceInAnyOrder) {
    std::vector<Filled> blocks;
    while (blocks.size() != 100) blocks.push_back(fill(scratch_, 100'000, blocks.size()));
    std::ranges::shuffle(blocks, std::mt19937{1});
    for (const Filled& each : blocks) {
        const std::size_t before = service_.stats().used;
        ASSERT_TRUE(each.intact());
        scratch_.deallocate(each.block, each.size);
        ASSERT_LE(service_.stats().used, before - each.size);
    }
    EXPECT_EQ(scratch_.stats().used, 0);
    EXPECT_GE(scratch_.stats().peak, 100 * 100'000);
}

TEST_F(ScratchReuse, AContainerFromBeforeAResetListsNoLiveMemory) {
    using Set = std::set<int, std::less<>, StdAllocator<int, Scratch>>;
    std::vector<ScratchVector<int>> stale;
    while (stale.size() != 2000) stale.emplace_back(scratch_).resize(100);
    scratch_.reset();
    Set numbers{scratch_};
    for (int number = 0; number != 30'000; ++number) numbers.insert(number);
    stale.clear();
    for (int round = 0; round != 2000; ++round) fill(scratch_, 400);
    EXPECT_TRUE(std::ranges::equal(numbers, std::views::iota(0, 30'000)));
}

TEST_F(ScratchReuse, WhatBlocksGiveUpByShrinkingCountsAsFreed) {
    void* older = scratch_.allocate(4000);
    for (int round = 0; round != 20'000; ++round) {
        void* newer = scratch_.allocate(4000);
        const bool shrunk = scratch_.try_resize(older, 4000, 40);
        scratch_.deallocate(std::exchange(older, newer), shrunk ? 40 : 4000);
    }
    EXPECT_LT(held(), 2_MiB);
}

TEST_F(ScratchReuse, AnEmptyBlockWhoseSegmentHasGoneFreesNoOther) {
    void* last = scratch_.allocate(1000);
    const std::size_t first = held();
    void* beyond = nullptr;
    while (beyond = scratch_.allocate(1000), held() == first) last = beyond;
    const std::size_t second = held() - first;
    scratch_.deallocate(beyond, 1000);
    void* empty = scratch_.allocate(0);
    scratch_.deallocate(last, 1000);
    const Filled large = fill(scratch_, second - 1000, 1);
    scratch_.deallocate(empty, 0);
    EXPECT_NE(fill(scratch_, second - 1000, 2).block, large.block);
    EXPECT_TRUE(large.intact());
}

TEST(ScratchReuseInABudget, ChurnFitsASmallOne) {
    for (const std::size_t size : {100U, 1000U, 10'000U}) {
        ArenaService service{{.budget = 384_KiB}};
        Scratch scratch{service};
        void* older = scratch.allocate(size);
        for (int round = 0; round != 20'000; ++round) {
            void* newer = scratch.try_allocate(size);
            ASSERT_NE(newer, nullptr) << size << " in round " << round;
            scratch.deallocate(std::exchange(older, newer), size);
        }
    }
}

TEST_F(ScratchReuse, TheListsMoveWithTheScratch) {
    std::vector<void*> blocks(10'000);
    for (void*& block : blocks) block = scratch_.allocate(96);
    for (void* block : blocks) scratch_.deallocate(block, 96);
    Scratch moved = std::move(scratch_);
    std::vector<void*> again(4 * blocks.size());
    for (void*& block : again) block = moved.allocate(96);
    EXPECT_THAT(again, testing::Contains(blocks[5000]));
    EXPECT_FALSE(moved.owns(scratch_.allocate(96)));
}

}  // namespace
}  // namespace varena::test
