// `huge_after`, on each arena that has it. The kernel is asked what it was advised.

#include <fstream>

#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/scratch.hpp>
#include <varena/vm/detail/huge_pages.hpp>
#include <varena/vm/vm_stack_frame_allocator.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {
namespace {

template <Allocator A>
struct OnService {
    explicit OnService(std::size_t huge_after = ArenaServiceOptions{}.huge_after)
        : service{{.huge_after = huge_after}} {}

    void reset_and_trim() {
        arena.emplace(service);
        service.trim();
    }

    ArenaService service;
    std::optional<A> arena{std::in_place, service};
};

struct OnItsOwn {
    explicit OnItsOwn(std::size_t huge_after = VmStackFrameOptions{}.huge_after)
        : arena{std::in_place, VmStackFrameOptions{.huge_after = huge_after}} {}

    void reset_and_trim() {
        arena->reset();
        arena->trim();
    }

    std::optional<VmStackFrameAllocator> arena;
};

/// Returns the last block.
template <Allocator A>
void* fill_with_small_blocks(A& arena, std::size_t bytes) {
    void* last = nullptr;
    for (std::size_t done = 0; done < bytes; done += 1_KiB) last = fill(arena, 1_KiB).block;
    return last;
}

bool advised(const void* block) { return mapping_flags(block).find(" hg") != std::string::npos; }

class WithHugePages : public testing::Test {
protected:
    void SetUp() override {
        if (emulated() || !detail::has_modest_huge_pages() ||
            !std::ifstream{"/sys/kernel/mm/transparent_hugepage/enabled"}) {
            GTEST_SKIP() << "needs transparent huge pages of 2 MiB";
        }
    }
};

template <std::default_initializable Subject>
class HugeAfter : public WithHugePages {};
using Arenas = testing::Types<OnService<Scratch>, OnService<FrameArenas>, OnItsOwn>;
TYPED_TEST_SUITE(HugeAfter, Arenas);

TYPED_TEST(HugeAfter, ADenseArenaGoesOnInHugePagesAndABarelyUsedOneDoesNot) {
    TypeParam subject;
    EXPECT_FALSE(advised(fill_with_small_blocks(*subject.arena, 1_MiB)));
    EXPECT_TRUE(advised(fill_with_small_blocks(*subject.arena, 2_MiB)));
    EXPECT_TRUE(advised(fill_with_small_blocks(*subject.arena, 20_MiB)));
}

TYPED_TEST(HugeAfter, MovesThatPointOrTurnsItOff) {
    TypeParam later{16_MiB};
    EXPECT_FALSE(advised(fill_with_small_blocks(*later.arena, 12_MiB)));
    EXPECT_TRUE(advised(fill_with_small_blocks(*later.arena, 10_MiB)));
    TypeParam never{unlimited};
    EXPECT_FALSE(advised(fill_with_small_blocks(*never.arena, 20_MiB)));
}

TYPED_TEST(HugeAfter, ASparseLargeBlockGetsNoneEvenInADenseArena) {
    for (const std::size_t dense : {std::size_t{0}, 7_MiB}) {
        TypeParam subject;
        fill_with_small_blocks(*subject.arena, dense);
        auto* const block = static_cast<char*>(subject.arena->allocate(200_MiB));
        for (std::size_t at = 4_MiB; at < 200_MiB; at += 4_MiB) EXPECT_FALSE(advised(block + at));
    }
}

TYPED_TEST(HugeAfter, LargeBlocksDoNotCountAsDense) {
    TypeParam subject;
    for (int block = 0; block != 40; ++block) static_cast<void>(subject.arena->allocate(1_MiB));
    EXPECT_FALSE(advised(fill_with_small_blocks(*subject.arena, 256_KiB)));
}

TYPED_TEST(HugeAfter, TrimmedMemoryStartsSmallAgain) {
    TypeParam subject;
    fill_with_small_blocks(*subject.arena, 20_MiB);
    subject.reset_and_trim();
    auto* const block = static_cast<char*>(subject.arena->allocate(15_MiB));
    for (std::size_t at = 0; at < 15_MiB; at += 1_MiB) EXPECT_FALSE(advised(block + at));
}

TEST_F(WithHugePages, SmallSurvivorsDoNotSplitOneIntoManyMappings) {
    ArenaService service;
    {
        Scratch dense{service};
        fill_with_small_blocks(dense, 80_MiB);
    }
    std::vector<Scratch> open;
    std::size_t in_huge_pages = 0;
    while (open.size() != 60'000) {
        const void* block = fill(open.emplace_back(service), 1_KiB).block;
        if (open.size() % 1000 == 0 && advised(block)) ++in_huge_pages;
    }
    ASSERT_GT(in_huge_pages, 30);
    // One stays in every other slab.
    for (std::size_t at = 0; at != open.size(); ++at) {
        if (at % 120 != 0) open[at].reset();
    }
    const std::size_t before = mapping_count();
    EXPECT_GT(service.trim(), 16_MiB);
    EXPECT_LT(mapping_count(), before + 50);
}

TEST_F(WithHugePages, ALargeBlockGetsThemOnlyIfItIsAboutToBeFilled) {
    ArenaService service;
    Scratch scratch{service};
    ScratchVector<char> roomy{scratch};
    roomy.reserve(3_MiB);
    EXPECT_FALSE(advised(roomy.data()));
    const ScratchVector<char> full(3_MiB, scratch);
    EXPECT_TRUE(advised(full.data()));
    EXPECT_TRUE(advised(scratch.make_array_for_overwrite<char>(3_MiB).data()));
    ArenaService plain{{.huge_after = unlimited}};
    EXPECT_FALSE(advised(Scratch{plain}.make_array<char>(3_MiB).data()));
}

TEST(HugeAfterZero, LeavesManySmallScratchesSmall) {
    ArenaService service{{.huge_after = 0}};
    std::vector<Scratch> open;
    while (open.size() != 1000) fill_with_small_blocks(open.emplace_back(service), 3_KiB);
    EXPECT_LT(service.stats().committed, 16_MiB);
}

}  // namespace
}  // namespace varena::test
