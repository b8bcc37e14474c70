// What calls cost, counted in instructions and in calls of `operator new`.

#include <cstdlib>
#include <ctime>

#include <sys/syscall.h>
#include <unistd.h>

#include "support/stepper.hpp"
#include "threading/loads.hpp"

namespace {
thread_local std::size_t calls_of_new = 0;
thread_local std::size_t clock_reads = 0;
}  // namespace

// The forms with `std::nothrow` and for arrays lead to these two.
[[gnu::noinline]] void* operator new(std::size_t size) {
    return operator new(size, std::align_val_t{alignof(std::max_align_t)});
}
[[gnu::noinline]] void* operator new(std::size_t size, std::align_val_t align) {
    ++calls_of_new;
    void* block = std::aligned_alloc(static_cast<std::size_t>(align), size);
    return block != nullptr ? block : throw std::bad_alloc{};
}

// Stepping is slow, so the clock that drives decay stands still.
int read_clock(clockid_t clock, timespec* time) noexcept asm("clock_gettime");
int read_clock(clockid_t clock, timespec* time) noexcept {
    ++clock_reads;
    if (clock != CLOCK_MONOTONIC_COARSE)
        return static_cast<int>(syscall(SYS_clock_gettime, clock, time));
    *time = {.tv_sec = 1000, .tv_nsec = 0};
    return 0;
}

namespace varena::test {
namespace {

using namespace std::chrono_literals;

TEST(HeapCost, AnAlignedBlockCostsTheSameAmongTenTimesAsMany) {
    const auto cost_after = [](std::size_t blocks) {
        return instructions_of([blocks](const Stepper::Trace& trace) {
            ArenaService service{{.reservation_size = 4_GiB}};
            ConcurrentHeap heap{service};
            const auto allocate = [&](std::size_t count) {
                while (count-- != 0) static_cast<void>(heap.allocate(4_KiB, 64_KiB));
            };
            allocate(blocks);
            trace([&] { allocate(4); });
        });
    };
    EXPECT_LE(cost_after(20'000), 3 * cost_after(2'000));
}

TEST(HeapCost, ARefusalCostsTheSameInAFullHeapOfTenTimesTheSize) {
    const auto cost_within = [](std::size_t budget) {
        return instructions_of([budget](const Stepper::Trace& trace) {
            ArenaService service{{.budget = budget}};
            ConcurrentHeap heap{service};
            std::deque<void*> cache;
            const auto insert = [&] {
                while (void* entry = heap.try_allocate(1000)) cache.push_back(entry);
                heap.deallocate(cache.front());
                cache.pop_front();
            };
            for (int round = 0; round != 10; ++round) insert();
            trace(insert);
        });
    };
    EXPECT_LE(cost_within(320_MiB), 2 * cost_within(32_MiB));
}

TEST(DecayCost, AShortPeriodDoesNotDoubleTheCostOfACall) {
    const auto cost_with = [](std::chrono::milliseconds decay) {
        return instructions_of([decay](const Stepper::Trace& trace) {
            ArenaService service{{.decay = decay}};
            ConcurrentHeap heap{service};
            const auto work = [&] {
                for (int call = 0; call != 200; ++call) {
                    heap.deallocate(heap.allocate(100), 100);
                    static_cast<void>(Scratch{service}.allocate(100));
                }
            };
            work();
            trace(work);
        });
    };
    EXPECT_LE(cost_with(300ms), 2 * cost_with(10s));
}

TEST(FrameCost, AnObjectWithADestructorReadsNoClock) {
    FrameArenas frames;
    const std::size_t before = clock_reads;
    for (int object = 0; object != 10'000; ++object) frames.make<std::string>();
    EXPECT_LE(clock_reads - before, 100);
}

// So a program's `operator new` may itself use the service, even while that holds its lock.
TEST(ServiceCost, NoScratchHeapOrTrimCallsOperatorNew) {
    ArenaService service{{.budget = 64_MiB, .decay = 0ms}};
    ConcurrentHeap heap{service};
    on_threads(2, [&](std::size_t) {
        const std::size_t before = calls_of_new;
        for (std::size_t size = 1; size <= 128_MiB; size *= 2) {
            std::array<std::optional<Scratch>, 100> open;
            for (auto& scratch : open) {
                static_cast<void>(scratch.emplace(service).try_allocate(size));
                heap.deallocate(heap.try_allocate(size));
            }
            service.trim();
        }
        EXPECT_EQ(calls_of_new, before);
    });
}

}  // namespace
}  // namespace varena::test
