#include <random>

#include <varena/threading/concurrent_heap.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {
namespace {

TEST(ConcurrentHeap, BlocksOfEverySizeCrossThreadsIntact) {
    ArenaService service;
    // An emulator spends real memory on every page that is reserved.
    ConcurrentHeap heap{service, {.class_capacity = emulated() ? 256_MiB : 16_GiB}};
    std::array<std::atomic<Filled*>, 256> slots{};
    const auto consume = [&](Filled* old) {
        if (old == nullptr) return;
        if (!old->intact()) ADD_FAILURE() << "a block was overwritten";
        heap.deallocate(old->block, old->size);
        heap.destroy(old);
    };
    on_threads(6, [&](std::size_t thread) {
        std::mt19937 random{thread};
        for (std::size_t round = 0; round != (sanitized ? 3000 : 30'000); ++round) {
            const std::size_t size = random() % (round % 64 == 0 ? 400_KiB : 2_KiB);
            consume(slots[random() % slots.size()].exchange(
                heap.make<Filled>(fill(heap, size, round))));
            if (round % 1000 == 0) service.trim();
        }
    });
    for (const auto& slot : slots) consume(slot);
    EXPECT_EQ(heap.stats().used, 0);
    service.trim();
    EXPECT_EQ(service.stats().committed, 0);
}

TEST(ConcurrentHeap, ItsEndFreesEveryBlockAndALargeDoubleFreeIsMisuse) {
    ArenaService service;
    const MisuseLog log;
    {
        ConcurrentHeap heap{service};
        const std::size_t small = 112 - detail::annotate::redzone();
        const std::array blocks{heap.allocate(small), heap.allocate(1_MiB), heap.allocate(1_MiB)};
        heap.deallocate(blocks[1], 1_MiB);
        heap.deallocate(blocks[1], 1_MiB);
        EXPECT_GT(service.stats().used, 1_MiB);
        EXPECT_THAT(to_text(service.memory_map()), HasSubstr("112 B blocks: 1 of"));
    }
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::double_free));
    EXPECT_EQ(service.stats().used, 0);
}

TEST(ConcurrentHeap, UsesEverySizeClassUnderAnAddressSpaceLimit) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "needs RLIMIT_AS";
    EXPECT_TRUE(passes_in_child([] {
        limit_address_space(4_GiB);
        ConcurrentHeap heap;
        for (std::size_t size = 8; size < 1_MiB; size += size / 8) {
            EXPECT_TRUE(fill(heap, size).intact());
        }
    }));
}

}  // namespace
}  // namespace varena::test
