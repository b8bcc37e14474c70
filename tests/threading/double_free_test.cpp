// Freeing a block twice in a row is reported in every build, whatever state the cache is in.

#include <set>

#include <varena/core/pool_allocator.hpp>

#include "threading/loads.hpp"

namespace varena::test {
namespace {

/// Tries it with every number of blocks freed before, up to more than a cache holds.
template <Allocator A, std::invocable<void*> Free>
void expect_second_frees_reported(A& allocator, std::size_t size, Free free) {
    const MisuseLog log;
    std::vector<void*> blocks(std::min<std::size_t>(2000, 32_MiB / size));
    for (int round = 0; round != 2; ++round) {
        for (void*& block : blocks) block = allocator.allocate(size, default_alignment);
        ASSERT_EQ(std::set(blocks.begin(), blocks.end()).size(), blocks.size());
        for (void* block : blocks) {
            free(block);
            ASSERT_THAT(log.take(), testing::IsEmpty());
            free(block);
            ASSERT_THAT(log.take(), ElementsAre(MisuseKind::double_free)) << size;
        }
    }
}

TEST(DoubleFree, IsReportedByTheHeapWithAndWithoutTheSize) {
    ArenaService service{{.decay = std::chrono::milliseconds{16}}};
    ConcurrentHeap heap{service};
    for (const std::size_t size : {std::size_t{8}, 1_KiB, 100_KiB, 1_MiB, 20_MiB}) {
        expect_second_frees_reported(heap, size, [&](void* block) { heap.deallocate(block); });
        expect_second_frees_reported(heap, size,
                                     [&](void* block) { heap.deallocate(block, size); });
    }
}

TEST(DoubleFree, IsReportedByThePools) {
    ConcurrentPool shared{{.block_size = 64, .capacity = 2000}};
    expect_second_frees_reported(shared, 64, [&](void* block) { shared.deallocate(block); });
    const Buffer memory{1_MiB};
    PoolAllocator single{memory, 64};
    expect_second_frees_reported(single, 64, [&](void* block) { single.deallocate(block); });
}

TEST(DoubleFree, IsReportedAfterATrimWhileAFreeOfTheReusedBlockIsNot) {
    const MisuseLog log;
    const auto expect_told_apart = [&](auto& allocator) {
        const Filled neighbour = fill(allocator, 64);
        void* block = allocator.allocate(64, 16);
        allocator.deallocate(block, 64);
        allocator.trim();
        allocator.deallocate(block, 64);
        EXPECT_THAT(log.take(), ElementsAre(MisuseKind::double_free));
        on_threads(1, [&](std::size_t) {
            for (int left = 1000; left != 0 && allocator.allocate(64, 16) != block;) --left;
        });
        allocator.deallocate(block, 64);
        EXPECT_TRUE(neighbour.intact());
    };
    ConcurrentHeap heap;
    expect_told_apart(heap);
    ConcurrentPool pool{{.block_size = 64, .capacity = 2000}};
    expect_told_apart(pool);
}

}  // namespace
}  // namespace varena::test
