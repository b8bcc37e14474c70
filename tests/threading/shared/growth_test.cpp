// A region's large blocks, as they grow.

#include "support/shared.hpp"

namespace varena::test {
namespace {

TEST(GrowingBlock, TakesTheFreeSpaceAfterItAndNoMore) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 16_MiB});
    Region region = arena.make_region();
    const Filled block = fill(region, 100_KiB, 1);
    void* freed = region.allocate(1_MiB);
    const Filled neighbour = fill(region, 1_MiB, 2);
    EXPECT_FALSE(region.try_resize(block.block, 100_KiB, 200_KiB));
    region.deallocate(freed);
    EXPECT_FALSE(region.try_resize(block.block, 100_KiB, 2_MiB));
    ASSERT_EQ(region.reallocate(block.block, 100_KiB, 1100_KiB), block.block);
    std::memset(static_cast<std::byte*>(block.block) + 100_KiB, 0, 1000_KiB);
    for (const std::size_t too_much : {15_MiB, unlimited})
        EXPECT_FALSE(region.try_resize(neighbour.block, 1_MiB, too_much));
    EXPECT_TRUE(region.try_resize(neighbour.block, 1_MiB, 14_MiB));
    EXPECT_TRUE(block.intact() && neighbour.intact());
    EXPECT_EQ(region.stats().used, 1152_KiB + 14_MiB);
    EXPECT_THAT(arena, is_whole());
    region.release();
    EXPECT_NE(arena.make_region().try_allocate(16_MiB), nullptr);
}

TEST(GrowingBlock, IsCopiedOnlyAFewTimesThoughOthersGrowBesideIt) {
    SharedArena arena = SharedArena::create_anonymous();
    Region region = arena.make_region();
    std::array<void*, 3> blocks{};
    std::size_t moved = 0;
    for (std::size_t size = 0; size != 8_MiB; size += 4_KiB) {
        for (void*& block : blocks) {
            void* grown = region.reallocate(block, size, size + 4_KiB);
            moved += std::exchange(block, grown) != grown ? size : 0;
        }
    }
    EXPECT_LT(moved, 6 * blocks.size() * 8_MiB);
    EXPECT_THAT(arena, is_whole());
}

TEST(GrowingBlock, StaysAsItWasIfTheFileSystemIsFull) {
    if (!has_namespaces()) GTEST_SKIP() << "no mount namespace can be made";
    EXPECT_TRUE(passes_in_child([] {
        use_private_tmpfs(8_MiB);
        SharedArena arena = SharedArena::create("full");
        Region region = arena.make_region();
        const Filled block = fill(region, 1_MiB);
        EXPECT_FALSE(region.try_resize(block.block, 1_MiB, 10_MiB));
        EXPECT_TRUE(block.intact());
        EXPECT_EQ(region.stats().used, 1_MiB);
        EXPECT_THAT(arena, is_whole());
        EXPECT_TRUE(region.try_resize(block.block, 1_MiB, 4_MiB));
    }));
}

}  // namespace
}  // namespace varena::test
