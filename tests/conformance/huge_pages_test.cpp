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

/// Scratches that stay open, each with one block.
class ManyOpen {
public:
    explicit ManyOpen(const ArenaServiceOptions& options = {}) : service{options} {}

    /// Returns the last block.
    void* add(std::size_t count, std::size_t size) {
        void* last = nullptr;
        while (count-- != 0) last = fill(open.emplace_back(service), size).block;
        return last;
    }

    ArenaService service;
    std::vector<Scratch> open;
};
using ManyScratches = WithHugePages;

TEST_F(ManyScratches, SmallOnesGoOnInHugePagesTogether) {
    ManyOpen many;
    EXPECT_FALSE(advised(many.add(1000, 1_KiB)));
    EXPECT_TRUE(advised(many.add(2000, 1_KiB)));
    const std::size_t before = many.service.stats().committed;
    for (const std::size_t size : {50U, 100U, 200U, 400U, 800U, 2000U})
        EXPECT_TRUE(advised(many.add(100, size))) << size;
    EXPECT_LE(many.service.stats().committed, before + 2_MiB);
    many.open.clear();
    many.service.trim();
    EXPECT_EQ(many.service.stats().committed, 0);
}

TEST_F(ManyScratches, GetNoneIfTheyMayBeSparseOrItIsTurnedOffOrTheBudgetIsTight) {
    ManyOpen sparse;
    sparse.add(3000, 1_KiB);
    EXPECT_FALSE(advised(sparse.add(1000, 3 * page_size())));
    ManyOpen never{{.huge_after = unlimited}};
    EXPECT_FALSE(advised(never.add(10'000, 1_KiB)));
    ManyOpen tight{{.budget = 16_MiB}};
    EXPECT_FALSE(advised(tight.add(10'000, 1_KiB)));
}

TEST_F(ManyScratches, SurvivorsDoNotSplitAHugePageIntoMappings) {
    ManyOpen many;
    many.add(60'000, 1_KiB);
    // One in every other slab.
    for (std::size_t at = 0; at != many.open.size(); ++at) {
        if (at % 120 != 0) many.open[at].reset();
    }
    const std::size_t before = mapping_count();
    EXPECT_GT(many.service.trim(), 16_MiB);
    EXPECT_LT(mapping_count(), before + 50);
}

TEST(HugeAfterZero, LeavesManySmallScratchesSmall) {
    ArenaService service{{.huge_after = 0}};
    std::vector<Scratch> open;
    while (open.size() != 1000) fill_with_small_blocks(open.emplace_back(service), 3_KiB);
    EXPECT_LT(service.stats().committed, 16_MiB);
}

}  // namespace
}  // namespace varena::test
