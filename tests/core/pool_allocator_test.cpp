#include <random>
#include <set>

#include <varena/core/pool_allocator.hpp>
#include <varena/vm/segment.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {
namespace {

TEST(PoolAllocator, HandsOutEveryBlockOnceAndTakesThemBackInAnyOrder) {
    const Buffer buffer{100 * 9, 1};
    PoolAllocator pool{buffer, 9, 1};
    for (unsigned round = 0; round != 3; ++round) {
        std::vector<void*> blocks;
        while (void* block = pool.try_allocate()) blocks.push_back(block);
        EXPECT_EQ(std::set(blocks.begin(), blocks.end()).size(), 100);
        EXPECT_EQ(pool.stats().used, 900);
        std::ranges::shuffle(blocks, std::mt19937{round});
        for (void* block : blocks) round == 1 ? pool.reset() : pool.deallocate(block);
        EXPECT_EQ(pool.stats().used, 0);
    }
}

TEST(PoolAllocator, ConstructionTouchesNoBlock) {
    Segment segment{64_MiB};
    segment.commit_to(64_MiB);
    const PoolAllocator pool{segment, 64};
    EXPECT_EQ(pool.capacity(), 1_MiB);
    EXPECT_EQ(resident_bytes(segment.data(), 64_MiB), 0);
}

TEST(PoolAllocator, BadOptionsAndForeignPointersAreNamed) {
    const Buffer buffer{1024};
    EXPECT_THAT(message_of<std::invalid_argument>([&] { return PoolAllocator(buffer, 0); }),
                HasSubstr("block_size is 0"));
    EXPECT_THROW(PoolAllocator(buffer, 8, 3), std::invalid_argument);
    PoolAllocator pool{buffer, 64};
    const MisuseLog log;
    std::uint64_t foreign = 0;
    pool.deallocate(nullptr);
    pool.deallocate(&foreign);
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::foreign_pointer));
}

#if VARENA_TESTS_CHECKED
TEST(PoolAllocator, TheCheckedBuildCatchesDoubleFreesAndFillsBlocks) {
    const Buffer buffer{1024};
    const MisuseLog log;
    {
        PoolAllocator pool{buffer, 64};
        auto* block = static_cast<unsigned char*>(pool.allocate());
        EXPECT_EQ(block[63], 0xCD);
        pool.deallocate(block + 16);
        pool.deallocate(block);
        pool.deallocate(block);
    }
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::foreign_pointer, MisuseKind::double_free));
    EXPECT_EQ(buffer.data()[63], std::byte{0xDD});
}
#endif

}  // namespace
}  // namespace varena::test
