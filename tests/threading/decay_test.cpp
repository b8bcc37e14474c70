#include <csignal>

#include <varena/threading/idle_trimmer.hpp>

#include "support/kernel.hpp"
#include "support/sleepers.hpp"
#include "support/system_calls.hpp"
#include "threading/loads.hpp"

namespace varena::test {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto period = 400ms;
constexpr std::size_t spike = 48_MiB;
constexpr std::size_t little = 4_MiB;

template <std::invocable Work>
void repeat_for(Clock::duration time, Work work) {
    for (const Clock::time_point end = Clock::now() + time; Clock::now() < end;) work();
}

/// Counts calls, so that a slow machine cannot fail it: one and a half periods, at 100 a second.
void work_lightly(Loads& loads, Load load) {
    for (auto time = 0ms; time < period * 3 / 2; time += 20ms) {
        std::this_thread::sleep_for(20ms);
        loads.run(load, 1000);
    }
}

bool falls_to_little(const Loads& loads) {
    for (int tries = 0; tries != 3000 && loads.committed() > little; ++tries)
        std::this_thread::sleep_for(10ms);
    return loads.committed() <= little;
}

class Decay : public testing::TestWithParam<Load> {};

TEST_P(Decay, LightWorkHasASpikeBackInTime) {
    Loads loads{{.decay = period}};
    loads.run(GetParam(), spike);
    EXPECT_GT(loads.committed(), spike / 2);
    work_lightly(loads, GetParam());
    EXPECT_LE(loads.committed(), little);
}

TEST_P(Decay, ReachesASleepersSpikeFromAnotherAllocator) {
    Loads loads{{.decay = period}};
    const Sleepers sleeper{1, [&](std::size_t) {
                               for (int round = 0; round != 4; ++round)
                                   loads.run(GetParam(), spike / 4);
                           }};
    work_lightly(loads, GetParam() == Load::pool ? Load::one_scratch : Load::pool);
    EXPECT_LE(loads.committed(), 1_MiB);
}

TEST_P(Decay, SteadyWorkKeepsItsPages) {
    if (!process_figures_are_ours() || checked_build())
        GTEST_SKIP() << "a pass may outlast the period";
    Loads loads{{.decay = 2 * period}};
    const auto pass = [&] {
        loads.run(GetParam(), 8_MiB);
        std::this_thread::sleep_for(period / 4);
    };
    repeat_for(3 * period, pass);
    const std::size_t warm = loads.committed();
    repeat_for(3 * period, [&] {
        pass();
        ASSERT_GE(loads.committed(), std::max(warm - 1_MiB, 7_MiB));
    });
}

TEST_P(Decay, AnIdleTrimmerNeedsNoCalls) {
    Loads loads{{.decay = 50ms}};
    const IdleTrimmer trimmer{loads.service};
    loads.run(GetParam(), spike);
    EXPECT_TRUE(falls_to_little(loads));
}

INSTANTIATE_TEST_SUITE_P(Loads, Decay, testing::ValuesIn(all_loads),
                         testing::PrintToStringParamName());

TEST(HeapDecay, ReachesThePagesBetweenSurvivorsAndIsDrivenByAllocationsAlone) {
    if (page_size() > 4_KiB) GTEST_SKIP() << "a slab has few such pages";
    Loads loads{{.decay = period}};
    const std::size_t large = loads.heap.usable_size(loads.heap.allocate(512_MiB));
    std::vector<void*> blocks(32'768);
    for (void*& block : blocks) block = loads.heap.allocate(1000);
    for (std::size_t index = 0; index != blocks.size(); ++index) {
        if (index % 64 != 0) loads.heap.deallocate(blocks[index]);
    }
    for (auto time = 0ms; time < period * 3 / 2; time += 10ms) {
        std::this_thread::sleep_for(10ms);
        static_cast<void>(loads.heap.allocate(64));
    }
    EXPECT_LE(loads.committed() - large, little);
}

TEST(DecaySteps, AreEachASmallPartOfTheSpike) {
    Loads loads{{.decay = 2s}};
    loads.run(Load::leases, 128_MiB);
    std::size_t largest = 0;
    for (std::size_t before = loads.committed(); before > little;) {
        std::this_thread::sleep_for(1ms);
        loads.run(Load::small_blocks, 1000);
        const std::size_t after = loads.committed();
        largest = std::max(largest, before - std::min(before, after));
        before = after;
    }
    EXPECT_LE(largest, 12_MiB);
}

TEST(DecaySteps, TakeNoLockAndMakeNoSystemCallForSteadyScratches) {
    ArenaService service{{.decay = period}};
    const auto pass = [&] {
        Scratch outer{service};
        static_cast<void>(outer.allocate(100));
        static_cast<void>(Scratch{service}.allocate(100'000));
    };
    repeat_for(2 * period, pass);
    const std::pair before{locks_taken(), memory_calls()};
    repeat_for(period, pass);
    EXPECT_EQ(std::pair(locks_taken(), memory_calls()), before);
}

TEST(DecayOption, MaxAndPrefaultKeepMemoryWarmAndANegativeOneIsRefused) {
    for (const ArenaServiceOptions& options :
         {ArenaServiceOptions{.decay = std::chrono::milliseconds::max()}, {.prefault = true}}) {
        ArenaService service{options};
        service.release(service.lease(little));
        auto& decay = detail::ServiceAccess{service}.decay();
        for (detail::Moment hours = 1; hours != 4; ++hours)
            decay.advance(detail::os::now() + hours * 3'600'000);
        EXPECT_EQ(service.stats().committed, little);
    }
    EXPECT_THAT(
        message_of<std::invalid_argument>([] { const ArenaService service{{.decay = -1ms}}; }),
        HasSubstr("decay is -1 ms"));
}

TEST(DecayOption, IsTenSecondsUnlessItIsSet) {
    ArenaService service;
    service.release(service.lease(1_MiB));
    auto& decay = detail::ServiceAccess{service}.decay();
    decay.advance(detail::os::now() + 9000);
    EXPECT_EQ(service.stats().committed, 1_MiB);
    decay.advance(detail::os::now() + 11'000);
    EXPECT_EQ(service.stats().committed, 0);
}

TEST(DecayOption, ZeroRacesWithWorkAndHarmsNoBlock) {
    Loads loads{{.decay = 0ms}};
    const IdleTrimmer trimmer{loads.service};
    on_threads(4, [&](std::size_t thread) {
        std::vector<Filled> live;
        repeat_for(1s, [&] {
            Scratch scratch{loads.service};
            live = {fill(scratch, 100'000, thread), fill(loads.pool, 1000, thread)};
            while (live.size() != 200)
                live.push_back(
                    fill(loads.heap, 20 * live.size() * (live.size() % 50 == 0 ? 200 : 1), thread));
            if (thread % 2 == 0) std::this_thread::sleep_for(10ms);
            ASSERT_TRUE(all_intact(live));
            loads.pool.deallocate(live[1].block);
            for (const Filled& each : live | std::views::drop(2)) loads.heap.deallocate(each.block);
        });
    });
    EXPECT_EQ(loads.service.stats().used, 0);
}

TEST(IdleTrimmer, TakesNoSignalAndMayEndInAForkedChild) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "the runtime has threads of its own";
    EXPECT_TRUE(passes_in_child([] {
        std::optional<IdleTrimmer> trimmer{std::in_place};
        EXPECT_TRUE(passes_in_child([&] {
            alarm(20);
            trimmer.reset();
        }));
        sigset_t wanted{};
        sigaddset(&wanted, SIGUSR2);
        pthread_sigmask(SIG_BLOCK, &wanted, nullptr);
        kill(getpid(), SIGUSR2);  // A thread that took it would end the process.
        std::this_thread::sleep_for(50ms);
        EXPECT_EQ(sigwaitinfo(&wanted, nullptr), SIGUSR2);
    }));
}

}  // namespace
}  // namespace varena::test
