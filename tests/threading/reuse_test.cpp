// What one allocator has freed serves any other on its service, with no trim.

#include <sys/resource.h>

#include "support/kernel.hpp"
#include "support/sleepers.hpp"
#include "support/system_calls.hpp"
#include "threading/loads.hpp"

namespace varena::test {
namespace {

class Reuse : public testing::TestWithParam<Load> {};

TEST_P(Reuse, WhatItFreedServesEveryOtherAllocator) {
    for (const Load next : all_loads) {
        Loads loads;
        loads.run(GetParam(), 64_MiB);
        const std::size_t first = loads.committed();
        Loads alone;
        alone.run(next, 64_MiB);
        loads.run(next, 64_MiB);
        EXPECT_LE(loads.committed(), std::max(first, alone.committed()) + 16_MiB) << next;
    }
}

TEST_P(Reuse, ASleepersCacheCausesNoRefusal) {
    Loads loads{{.budget = 16_MiB}};
    std::deque<Sleepers> sleepers;
    while (sleepers.size() != 40) {
        sleepers.emplace_back(1, [&](std::size_t) {
            for (int round = 0; round != 4; ++round) loads.run(GetParam(), 1_MiB);
        });
    }
    EXPECT_NO_THROW(loads.run(Load::leases, 16_MiB));
}

INSTANTIATE_TEST_SUITE_P(Loads, Reuse, testing::ValuesIn(all_loads),
                         testing::PrintToStringParamName());

TEST(HeapReuse, ABlockThatGrowsInPlaceTakesWhatOthersHaveFreed) {
    for (const bool scratch : {false, true}) {
        Loads loads;
        loads.run(Load::pool, 100_MiB);
        loads.run(Load::large_blocks, 3_MiB);
        const auto grow = [&](Allocator auto&& allocator) {
            void* block = allocator.allocate(20_MiB);
            for (std::size_t size = 20_MiB; size != 100_MiB; size += 1_MiB)
                block = allocator.reallocate(block, size, size + 1_MiB);
            EXPECT_LE(loads.committed(), 120_MiB) << scratch;
        };
        scratch ? grow(Scratch{loads.service}) : grow(loads.heap);
    }
}

TEST(HeapReuse, EachSizeAndEachHeapUsesWhatTheLastFreed) {
    ArenaService service;
    std::array heaps{ConcurrentHeap{service}, ConcurrentHeap{service}};
    for (std::size_t size = 200, turn = 0; size < 8_MiB; size += size / 2, ++turn) {
        fill_and_free(heaps[turn % 2], 32_MiB, size);
        EXPECT_LE(service.stats().committed, page_size() <= 16_KiB ? 46_MiB : 60_MiB) << size;
    }
}

TEST(HeapReuse, BlocksThatEachAreALittleLargerLeaveNoneBehind) {
    ArenaService service{{.reservation_size = 16_MiB}};
    ConcurrentHeap heap{service};
    for (std::size_t size = 17_MiB; size < 80_MiB; size += 1_MiB) {
        fill_and_free(heap, size, size);
        EXPECT_LE(service.stats().committed, size + 18_MiB);
        EXPECT_LE(service.stats().reserved, 4 * size);
    }
}

TEST(HeapReuse, AFewSurvivorsKeepOnlyTheirOwnPages) {
    if (page_size() > 4_KiB) GTEST_SKIP() << "a slab has few such pages";
    ArenaService service{{.budget = 40_MiB}};
    ConcurrentHeap heap{service};
    std::vector<Filled> survivors;
    for (const std::size_t size : {1000U, 3000U, 1000U}) {
        std::vector<Filled> all;
        while (all.size() != 28_MiB / size) all.push_back(fill(heap, size, all.size()));
        for (std::size_t index = 0; index != all.size(); ++index) {
            index % (64_KiB / size) == 0 ? survivors.push_back(all[index])
                                         : heap.deallocate(all[index].block);
        }
    }
    heap.trim();
    EXPECT_LE(service.stats().committed, survivors.size() * 8_KiB);
    EXPECT_TRUE(all_intact(survivors));
    for (const Filled& each : survivors) heap.deallocate(each.block);
    service.trim();
    EXPECT_EQ(service.stats().committed, 0);
}

TEST(HeapReuse, AtTheBudgetTheOneFreeBlockIsFound) {
    ArenaService service{{.budget = 4_MiB}};
    ConcurrentHeap heap{service};
    std::vector<void*> blocks;
    while (void* block = heap.try_allocate(100)) blocks.push_back(block);
    for (const std::size_t index : {5U, 20'000U}) {
        const Sleepers other{1, [&](std::size_t) { heap.deallocate(blocks[index]); }};
        EXPECT_EQ(heap.try_allocate(100), blocks[index]);
    }
}

TEST(HeapReuse, ASmallBudgetServesEverySmallSize) {
    if (page_size() > 16_KiB) GTEST_SKIP() << "each class takes a page";
    ArenaService service{{.budget = 1_MiB}};
    ConcurrentHeap heap{service};
    for (std::size_t size = 16; size <= 4_KiB; size += size / 8)
        EXPECT_NE(heap.try_allocate(size), nullptr);
}

TEST(Turns, AllocatorsThatTakeThemInEveryFrameStopTakingFromEachOther) {
    Loads loads{{.decay = std::chrono::milliseconds::max()}};
    const auto frames = [&](int count) {
        for (; count != 0; --count) {
            for (const Load load : {Load::pool, Load::one_scratch, Load::small_blocks})
                loads.run(load, 12_MiB);
        }
    };
    frames(30);
    const std::size_t calls = memory_calls();
    frames(5);
    EXPECT_EQ(memory_calls(), calls);
}

class AddressSpace : public testing::Test {
protected:
    void SetUp() override {
        if (!process_figures_are_ours()) GTEST_SKIP() << "needs the process's own figures";
    }

    static std::size_t fill_until_refused(ConcurrentHeap& heap, std::size_t size,
                                          const char* limit) {
        std::size_t got = 0;
        while (heap.try_allocate(size) != nullptr) got += size;
        EXPECT_THAT(message_of([&] { return heap.allocate(size); }), HasSubstr(limit)) << size;
        return got;
    }
};

TEST_F(AddressSpace, IsInProportionForAThousandHeapsAndSomePools) {
    const std::size_t before = status_bytes("VmSize");
    std::deque<ConcurrentHeap> heaps(1000);
    for (ConcurrentHeap& heap : heaps) {
        for (std::size_t size = 16; size <= 4_KiB; size *= 2)
            static_cast<void>(heap.allocate(size));
    }
    EXPECT_LE(status_bytes("VmSize") - before, 1_GiB);
    const ConcurrentPool pool{{.block_size = 4_KiB, .capacity = 1000}};
    EXPECT_LE(pool.stats().reserved, 160_MiB);
}

TEST_F(AddressSpace, MostOfALimitCanBeUsedAtAnySizeAndTheRightOneIsNamed) {
    for (const bool data : {false, true}) {
        EXPECT_TRUE(passes_in_child([data] {
            if (data) {
                const rlimit limit{status_bytes("VmData") + 512_MiB, RLIM_INFINITY};
                setrlimit(RLIMIT_DATA, &limit);
            } else {
                limit_address_space(512_MiB);
            }
            for (const std::size_t size : {4_KiB, 100_KiB, 20_MiB, 150_MiB, 1_MiB}) {
                ConcurrentHeap heap;
                EXPECT_GE(fill_until_refused(heap, size, data ? "RLIMIT_DATA" : "RLIMIT_AS"),
                          420_MiB)
                    << size;
            }
        })) << data;
    }
}

TEST_F(AddressSpace, ASmallBlockDoesNotKeepThatOfALargeOneThatWasFreed) {
    EXPECT_TRUE(passes_in_child([] {
        limit_address_space(1_GiB);
        ArenaService service;
        ConcurrentHeap heap{service};
        heap.deallocate(heap.allocate(500_MiB));
        const Filled small = fill(heap, 3000);
        void* large = heap.allocate(800_MiB);
        EXPECT_TRUE(heap.try_resize(large, 800_MiB, 810_MiB) && small.intact());
    }));
}

TEST_F(AddressSpace, AnAbsurdSizeLeavesNoTablesBehind) {
    ConcurrentHeap heap;
    const std::size_t before = status_bytes("RssAnon");
    const FailingCommits failing;
    EXPECT_EQ(heap.try_allocate(4096_GiB), nullptr);
    EXPECT_LE(status_bytes("RssAnon"), before + 1_MiB);
}

}  // namespace
}  // namespace varena::test
