// A service holds memory in proportion to what is in use, however threads and sizes take turns.

#include <semaphore>

#include "support/kernel.hpp"
#include "support/system_calls.hpp"
#include "threading/loads.hpp"

namespace varena::test {
namespace {

/// Threads that sleep until they are given a turn, as those of a server do.
class Workers {
public:
    Workers(std::size_t count, const std::function<void()>& job) {
        while (turns_.size() != count) {
            threads_.emplace_back([this, job, &turn = turns_.emplace_back(0)] {
                for (turn.acquire(); !over_; turn.acquire()) {
                    job();
                    done_.release();
                }
            });
        }
    }
    ~Workers() {
        over_ = true;
        for (auto& turn : turns_) turn.release();
    }

    void next() {
        turns_[taken_++ % turns_.size()].release();
        done_.acquire();
    }

private:
    std::deque<std::counting_semaphore<>> turns_;
    std::counting_semaphore<> done_{0};
    std::atomic<bool> over_{false};
    std::size_t taken_ = 0;
    std::vector<std::jthread> threads_;
};

/// As `docs/limits.md` states it.
std::size_t bound_for(std::size_t peak) { return 2 * peak + 16_MiB; }

class IdleBound : public testing::TestWithParam<Load> {};

TEST_P(IdleBound, HoldsWhileSixtyFourThreadsTakeTurns) {
    Loads alone;
    alone.run(GetParam(), 2_MiB);
    Loads loads;
    Workers workers{64, [&] {
                        for (int round = 0; round != 3; ++round) loads.run(GetParam(), 2_MiB);
                    }};
    for (int request = 0; request != 128; ++request) {
        workers.next();
        ASSERT_LE(loads.committed(), bound_for(alone.committed())) << request;
    }
}

INSTANTIATE_TEST_SUITE_P(Loads, IdleBound,
                         testing::Values(Load::small_blocks, Load::large_blocks, Load::one_scratch,
                                         Load::many_scratches),
                         testing::PrintToStringParamName());

TEST(IdleBoundOfSizes, HoldsForPhasesOfAHeapThatComeRoundAgain) {
    Loads loads;
    for (int pass = 0; pass != 4; ++pass) {
        for (std::size_t size = 32_KiB; size <= 1_MiB; size += size / 8) {
            for (int again = 0; again != 3; ++again) fill_and_free(loads.heap, 4_MiB, size);
            ASSERT_LE(loads.committed(), 3 * 4_MiB + 16_MiB) << size;
        }
    }
}

TEST(IdleBoundOfSizes, HoldsForPhasesOfScratchesThatComeRoundAgain) {
    ArenaService service;
    std::size_t peak = 0;
    for (int pass = 0; pass != 3; ++pass) {
        for (std::size_t size = 1_KiB; size <= 4_MiB; size += size / 2) {
            std::deque<Scratch> open;
            while (open.size() != 16_MiB / size)
                static_cast<void>(open.emplace_back(service).allocate(size));
            peak = std::max(peak, service.stats().used);
            ASSERT_LE(service.stats().committed, bound_for(peak)) << size;
        }
    }
    EXPECT_LE(peak, 36_MiB);
}

// Each thread has a long countdown from when it was busy, and makes too few calls to finish it.
TEST(IdleBoundInTime, FewCallsOverManyThreadsHaveASpikeBack) {
    using namespace std::chrono_literals;
    ArenaService service{{.decay = 2s}};
    std::atomic<int> calls = 1000;
    Workers workers{128, [&] {
                        for (int left = calls; left != 0; --left)
                            static_cast<void>(Scratch{service}.allocate(100));
                    }};
    for (int turn = 0; turn != 128; ++turn, calls += 7) workers.next();
    service.release(service.lease(64_MiB));
    calls = 1;
    for (int call = 0; call != 150; ++call) {
        std::this_thread::sleep_for(20ms);
        workers.next();
    }
    EXPECT_LE(service.stats().committed, 8_MiB);
}

}  // namespace
}  // namespace varena::test
