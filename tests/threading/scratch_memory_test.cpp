// What open and ended Scratches cost in memory.

#include <random>

#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

/// Opens up to `most`, each with one block, and stops at the first refusal.
std::vector<Scratch> open_many(ArenaService& service, std::size_t size,
                               std::size_t most = unlimited) {
    std::vector<Scratch> open;
    while (open.size() != most) {
        Scratch scratch{service};
        if (scratch.try_allocate(size) == nullptr) break;
        open.push_back(std::move(scratch));
    }
    return open;
}

TEST(ScratchMemory, AnUnusedOneCostsNothing) {
    ArenaService service;
    const Scratch scratch{service};
    EXPECT_EQ(service.stats().reserved, 0);
}

TEST(ScratchMemory, IsInProportionToWhatTheOpenOnesHold) {
    for (const std::size_t size : {1U, 100U, 200U, 1500U, 5000U, 40'000U}) {
        ArenaService service;
        const std::size_t count = std::min<std::size_t>(100'000, 128_MiB / size);
        std::vector<Scratch> open = open_many(service, size, count);
        ASSERT_EQ(open.size(), count);
        EXPECT_LT(service.stats().committed, count * (size * 7 / 4 + 128) + 6_MiB) << size;
        open.clear();
        service.trim();
        EXPECT_EQ(service.stats().committed, 0);
    }
}

TEST(ScratchMemory, TakesAddressesInProportionWhileSmallOnesPileUpBetweenTrims) {
    ArenaService service;
    std::vector<std::vector<Scratch>> rounds;
    while (rounds.size() != 300) {
        rounds.push_back(open_many(service, 1000, 60));
        service.trim();
    }
    EXPECT_LE(service.stats().reserved, ArenaServiceOptions{}.reservation_size);
}

// Small ones must not keep taking the large ones' segments, so that those need ever more.
TEST(ScratchMemory, DoesNotDriftWhileSmallAndLargeOnesReplaceEachOther) {
    ArenaService service;
    std::vector<Scratch> open = open_many(service, 1, 10'000);
    std::mt19937 random{1};
    const auto churn = [&](std::size_t steps) {
        for (; steps != 0; --steps) {
            Scratch& scratch = open[random() % open.size()];
            scratch.reset();
            const std::size_t kind = random() % 100;
            static_cast<void>(scratch.allocate(kind == 0 ? 55'000 : kind < 10 ? 1000 : 50));
        }
        return service.stats().committed;
    };
    const std::size_t settled = churn(100'000);
    EXPECT_LT(churn(1'000'000), settled * 3 / 2);
}

TEST(ScratchMemory, SegmentsOfOnePhaseServeTheNextWithoutATrim) {
    ArenaService service;
    for (const std::size_t size : {3000U, 20'000U, 100'000U, 700'000U, 6000U, 3'000'000U}) {
        EXPECT_EQ(open_many(service, size, 128_MiB / size).size(), 128_MiB / size);
        EXPECT_LT(service.stats().committed, 320_MiB) << size;
    }
}

TEST(ScratchMemory, MostOfABudgetCanBeUsedAtAnySize) {
    ArenaService service{{.budget = 64_MiB}};
    for (const std::size_t size : {1000U, 9000U, 300'000U, 1'100'000U, 9'000'000U, 500U}) {
        EXPECT_GT(open_many(service, size).size() * size, 40_MiB) << size;
        EXPECT_LE(service.stats().committed, 64_MiB);
    }
}

TEST(ScratchMemory, RoundingUpWastesAtMostAnEighthOfASmallBudget) {
    ArenaService service{{.budget = 16 * 64_KiB}};
    EXPECT_GE(open_many(service, 50'000).size(), 16);
    EXPECT_GE(open_many(service, 64_KiB - 64).size(), 14);
}

TEST(ScratchMemory, NestedOnesFitBesideACrowdInASmallBudget) {
    ArenaService service{{.budget = 2560_KiB}};
    const std::vector<Scratch> crowd = open_many(service, 16, 100);
    const auto nest = [&](const auto& self, int depth) -> int {
        Scratch scratch{service};
        if (scratch.try_allocate(16) == nullptr) return 0;
        return depth == 1 ? 1 : 1 + self(self, depth - 1);
    };
    EXPECT_EQ(nest(nest, 100), 100);
}

TEST(ScratchMemory, AFewThatOutliveTheirCrowdKeepOnlyTheirPages) {
    if (page_size() > 4_KiB) GTEST_SKIP() << "a slab has few such pages";
    ArenaService service{{.budget = 64_MiB}};
    std::vector<Scratch> crowd = open_many(service, 1000, 50'000);
    for (std::size_t index = 0; index != crowd.size(); ++index) {
        if (index % 50 != 0) crowd[index].reset();
    }
    EXPECT_NE(Scratch{service}.try_allocate(48_MiB), nullptr);
}

TEST(ScratchMemory, ACrowdComesToStartOnSegmentsThatHoldAllItsBlocks) {
    if (detail::annotate::watched()) GTEST_SKIP() << "threads have no caches";
    ArenaService service;
    std::vector<Scratch> crowd = open_many(service, 1, 2000);
    std::size_t outgrown = 0;
    for (std::size_t step = 0; step != 10 * crowd.size(); ++step) {
        Scratch& scratch = crowd[step % crowd.size()];
        scratch.reset();
        fill(scratch, 100);
        const std::size_t first = scratch.stats().committed;
        fill(scratch, 300);
        if (step >= 9 * crowd.size() && scratch.stats().committed != first) ++outgrown;
    }
    EXPECT_LT(outgrown, crowd.size() / 4);
}

TEST(ScratchMemory, RoundingUpWastesLittleOfAnAddressSpaceLimit) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "needs RLIMIT_AS";
    EXPECT_TRUE(passes_in_child([] {
        limit_address_space(1_GiB);
        ArenaService service;
        EXPECT_GT(open_many(service, 8_MiB + 1).size(), 85);
    }));
}

TEST(ScratchMemory, ALargeUnitIsNotMadeResidentBySmallSegments) {
    ArenaService service{{.segment_size = 64_MiB}};
    std::vector<Scratch> open = open_many(service, 100, 100);
    const std::uintptr_t slab = detail::align_down(address_of(open.back().allocate(1)), 64_MiB);
    EXPECT_LT(resident_bytes(detail::pointer_to(slab), 64_MiB), 4_MiB + 1);
}

TEST(ScratchMemory, AVectorAboveTheLargestClassGrowsInPlace) {
    ArenaService service;
    Scratch scratch{service};
    ScratchVector<char> bytes{scratch};
    bytes.reserve(20_MiB);
    const char* first = bytes.data();
    bytes.reserve(100_MiB);
    EXPECT_EQ(static_cast<const void*>(bytes.data()), first);
    EXPECT_LT(service.stats().committed, 101_MiB);
}

}  // namespace
}  // namespace varena::test
