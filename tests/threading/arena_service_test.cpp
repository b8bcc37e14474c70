#include <latch>

#include <varena/core/greedy_stack_frame_allocator.hpp>
#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/sleepers.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

static_assert(SegmentSource<ArenaService>);

TEST(ArenaService, ReservesNothingUntilUsedAndLeasesToAGreedyAllocator) {
    ArenaService service;
    EXPECT_EQ(service.stats(), Stats{});
    {
        GreedyStackFrameAllocator greedy{service};
        EXPECT_TRUE(fill(greedy, 100).intact());
        EXPECT_EQ(service.stats(), (Stats{64_KiB, 64_KiB, 64_KiB, 256_MiB}));
    }
    EXPECT_EQ(service.trim(), 64_KiB);
    EXPECT_EQ(service.stats(), (Stats{0, 64_KiB, 0, 0}));
}

TEST(ArenaService, TheDefaultOneReservesNothingInAFreshProcess) {
    if (emulated()) GTEST_SKIP() << "needs exec";
    GTEST_FLAG_SET(death_test_style, "threadsafe");
    EXPECT_EXIT(_exit(default_service().stats() == Stats{} ? 0 : 1), testing::ExitedWithCode(0),
                "");
}

TEST(ArenaService, BadOptionsNameTheValueNeeded) {
    const auto message = [](const ArenaServiceOptions& options) {
        return message_of<std::invalid_argument>([&] { const ArenaService service{options}; });
    };
    EXPECT_THAT(message({.budget = 100}), HasSubstr("at least one segment: 65536"));
    EXPECT_THAT(message({.segment_size = 5000}), HasSubstr("a power of two"));
    EXPECT_THAT(message({.reservation_size = 1}), HasSubstr("at least 65536"));
}

TEST(ArenaService, OneTrimAfterASpikeReachesTheCachesOfSleepingThreads) {
    ArenaService service;
    std::array<std::vector<Filled>, 8> touched;
    std::latch all_filled{8};  // Else one would take what another has left.
    const Sleepers sleepers{8, [&](std::size_t thread) {
                                Scratch scratch{service};
                                for (int block = 0; block != 200; ++block)
                                    touched[thread].push_back(fill(scratch, 40_KiB));
                                all_filled.arrive_and_wait();
                            }};
    const auto resident = [&] {
        std::size_t bytes = 0;
        for (const Filled& each : touched | std::views::join)
            bytes += resident_bytes(each.block, each.size);
        return bytes;
    };
    EXPECT_GT(resident(), 8 * 7_MiB);
    service.trim();
    EXPECT_EQ(resident(), 0);
}

TEST(ArenaService, PartialTrimKeepsLiveBlocksAndAsMuchAsAsked) {
    ArenaService service;
    Scratch scratch{service};
    const Filled live = fill(scratch, 1000);
    const std::span<std::byte> spike = service.lease(16_MiB);
    std::memset(spike.data(), 1, spike.size());
    service.release(spike);
    EXPECT_EQ(service.trim(1_MiB), 15_MiB);
    EXPECT_EQ(resident_bytes(spike.data(), spike.size()), 1_MiB);
    EXPECT_TRUE(live.intact());
}

TEST(ArenaService, TrimKeepsItsAddressesWhateverTheThreadWasLastRefused) {
    ArenaService service;
    const std::span<std::byte> kept = service.lease(1);
    service.release(service.lease(8_MiB));
    const std::size_t reserved = service.stats().reserved;
    detail::refuse(Limit::address_space);
    EXPECT_EQ(service.trim(), 8_MiB);
    EXPECT_EQ(service.stats().reserved, reserved);
    service.release(kept);
}

TEST(ArenaService, TheBudgetHoldsForAllThreadsAndIdleCachesYieldToIt) {
    ArenaService service{{.budget = 1_MiB}};
    std::mutex in_turn;  // Threads that grow at once can reach the budget, and empty the caches.
    const Sleepers sleepers{24, [&](std::size_t) {
                                const std::lock_guard turn{in_turn};
                                Scratch scratch{service};
                                static_cast<void>(scratch.allocate(30'000));
                            }};
    if (!detail::annotate::watched()) {  // Else threads have no caches.
        EXPECT_GE(service.stats().committed, 512_KiB);
    }
    Scratch scratch{service};
    const Filled live = fill(scratch, 1_MiB - 100);
    on_threads(1, [&](std::size_t) {
        EXPECT_THAT(message_of([&] { return Scratch{service}.allocate(1); }),
                    HasSubstr("budget is reached; the limit is 1048576 bytes"));
    });
    EXPECT_TRUE(live.intact());
    scratch.reset();
    EXPECT_NE(scratch.try_allocate(500_KiB), nullptr);
}

TEST(ArenaService, AFailingCommitIsNamedAndCostsNothing) {
    ArenaService service;
    Scratch scratch{service};
    const Filled live = fill(scratch, 100);
    const Stats before = service.stats();
    {
        const FailingCommits failing;
        for (const std::size_t size : {1_MiB, 1_GiB}) {
            EXPECT_THAT(message_of([&] { return scratch.allocate(size); }), HasSubstr("commit"));
        }
    }
    EXPECT_EQ(service.stats(), before);
    EXPECT_TRUE(fill(scratch, 1_MiB).intact() && live.intact());
}

TEST(ArenaService, WorksWithinASmallAddressSpaceLimitAndNamesIt) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "needs RLIMIT_AS";
    EXPECT_TRUE(passes_in_child([] {
        limit_address_space(48_MiB);
        ArenaService service;
        Scratch scratch{service};
        const Filled live = fill(scratch, 1_MiB);
        EXPECT_THAT(message_of([&] { return scratch.allocate(64_MiB); }), HasSubstr("RLIMIT_AS"));
        EXPECT_TRUE(fill(scratch, 8_MiB).intact() && live.intact());
    }));
}

TEST(ArenaService, TheDefaultsServeThirtyTwoThreadsWithinOneGibibyte) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "needs RLIMIT_AS";
    EXPECT_TRUE(passes_in_child([] {
        std::latch started{33};
        std::latch all_hold{32};
        std::jthread limiter{[&] {
            limit_address_space(1_GiB);
            started.count_down();
        }};
        on_threads(32, [&](std::size_t thread) {
            started.arrive_and_wait();
            Scratch scratch;
            const std::vector blocks{fill(scratch, 100, thread), fill(scratch, 2_MiB, thread)};
            all_hold.arrive_and_wait();
            EXPECT_TRUE(all_intact(blocks));
        });
    }));
}

TEST(ArenaService, TenThousandShortLivedThreadsLeaveTheProcessNoLarger) {
    ArenaService service;
    const auto churn = [&](int rounds) {
        for (int round = 0; round != rounds; ++round) {
            on_threads(4, [&](std::size_t) { static_cast<void>(Scratch{service}.allocate(100)); });
        }
    };
    churn(50);
    const std::size_t reserved = service.stats().reserved;
    const std::size_t mappings = mapping_count();
    const std::size_t address_space = status_bytes("VmSize");
    churn(2500);
    EXPECT_LE(service.stats().committed, 8 * 64_KiB);
    EXPECT_LE(service.stats().reserved, reserved);
    if (!process_figures_are_ours()) return;
    EXPECT_LE(mapping_count(), mappings + 16);
    EXPECT_LE(status_bytes("VmSize"), address_space + 256_MiB);  // glibc may add arenas of its own.
}

TEST(ArenaService, MayDieBeforeTheThreadsThatUsedItAndBeReplacedInPlace) {
    std::optional<ArenaService> service{std::in_place};
    std::latch used{1};
    std::latch replaced{1};
    const std::jthread worker{[&] {
        static_cast<void>(Scratch{*service}.allocate(100));
        used.count_down();
        replaced.wait();
        Scratch scratch{*service};
        EXPECT_TRUE(fill(scratch, 100).intact());
        EXPECT_EQ(service->stats().used, detail::scratch_segment::starter_size);
    }};
    used.wait();
    service.emplace();
    replaced.count_down();
}

TEST(ArenaService, TrimAndStatsRaceWithWorkUnderATightBudget) {
    ArenaService service{{.budget = 4_MiB}};
    std::atomic<int> working{4};
    on_threads(5, [&](std::size_t thread) {
        while (thread == 4 && working != 0) {
            service.trim();
            ASSERT_LE(service.stats().committed, 4_MiB);
        }
        for (std::size_t round = 0; thread != 4 && round != (sanitized ? 3000 : 100'000); ++round) {
            Scratch outer{service};
            const Filled first = fill(outer, 500, round + thread);
            Scratch inner{service};
            const Filled second = fill(inner, round % 512 == 0 ? 300_KiB : 50, round);
            if (!first.intact() || !second.intact()) ADD_FAILURE() << "a trim took a live segment";
        }
        if (thread != 4) --working;
    });
    EXPECT_EQ(service.stats().used, 0);
}

TEST(ArenaService, WorksInAChildForkedWhileOtherThreadsAllocate) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "the runtime's own locks are not fork-safe";
    std::atomic<bool> stop{false};
    on_threads(4, [&](std::size_t thread) {
        while (thread != 0 && !stop) {
            static_cast<void>(Scratch{}.allocate(1_MiB));
            default_service().trim();
        }
        for (int round = 0; thread == 0 && round != 100; ++round) {
            Scratch inherited;
            const Filled live = fill(inherited, 100);
            EXPECT_TRUE(passes_in_child([&] {
                alarm(20);
                default_service().trim();
                Scratch scratch;
                EXPECT_TRUE(fill(scratch, 2_MiB).intact() && live.intact());
            }));
        }
        stop = true;
    });
}

TEST(ArenaService, ReleasingTwiceOrDyingFirstIsMisuse) {
    const MisuseLog log;
    {
        ArenaService service;
        const std::span<std::byte> segment = service.lease(1);
        static_cast<void>(service.lease(1));
        service.release(segment);
        service.release(segment);
        service.release(segment.subspan(1));
    }
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::double_free, MisuseKind::foreign_pointer,
                                        MisuseKind::still_in_use));
}

TEST(ArenaService, ItsMapShowsLeasesIdleUnitsAndTheRest) {
    ArenaService service;
    const std::span<std::byte> leased = service.lease(128_KiB);
    service.release(service.lease(64_KiB));
    const MemoryMap map = service.memory_map();
    ASSERT_EQ(map.spans.size(), 3);
    EXPECT_EQ(map.spans[0].used, 128_KiB);
    EXPECT_EQ(map.spans[1].state, MapState::idle);
    EXPECT_EQ(map.spans[2].size, 256_MiB - 192_KiB);
    EXPECT_THAT(to_html(map), HasSubstr("leases"));
    service.release(leased);
}

}  // namespace
}  // namespace varena::test
