#include <chrono>
#include <csignal>
#include <functional>
#include <future>
#include <random>

#include <pthread.h>

#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/concurrent_pool.hpp>
#include <varena/threading/detail/threads/index_stack.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {
namespace {

std::function<void()> before_next_exchange;

/// Lets a test run other operations between a pop's reads and its exchange.
template <class T>
struct Interrupted : std::atomic<T> {
    using std::atomic<T>::atomic;

    bool compare_exchange_weak(T& expected, T desired, std::memory_order success,
                               std::memory_order failure) {
        if (before_next_exchange) std::exchange(before_next_exchange, nullptr)();
        return this->compare_exchange_strong(expected, desired, success, failure);
    }
};

TEST(IndexStack, PopPopPushDuringAPopHandsNothingOutTwice) {
    using Stack = detail::IndexStack<Interrupted>;
    std::array<Stack::Link, 4> links{};
    Stack stack{links.data()};
    for (const std::uint16_t index : std::array<std::uint16_t, 3>{3, 2, 1}) stack.push(index);

    before_next_exchange = [&] {
        EXPECT_EQ(stack.pop(), 1);
        EXPECT_EQ(stack.pop(), 2);
        stack.push(1);
    };
    EXPECT_EQ(stack.pop(), 1);  // It had read 2 as the next, which is now someone else's.
    EXPECT_EQ(stack.pop(), 3);
    EXPECT_EQ(stack.pop(), 0);
}

std::atomic<bool> frozen{false};
std::atomic<bool> thaw{false};

void freeze(int /*signal*/) {
    frozen = true;
    const timespec pause{0, 20'000};
    while (!thaw) nanosleep(&pause, nullptr);
    frozen = false;
}

/// Allocates enough to grow the pool, and to pass batches through the stacks and the store.
void churn(ConcurrentPool& pool, std::span<void*> blocks) {
    for (void*& block : blocks) *static_cast<void**>(block = pool.allocate()) = &block;
    for (void*& block : blocks) {
        if (*static_cast<void**>(block) != &block) ADD_FAILURE() << "a block had two owners";
        pool.deallocate(block);
    }
}

/// Sizes for which it takes and returns many slabs, and some large blocks.
void churn(ConcurrentHeap& heap, std::span<void*> blocks) {
    blocks = blocks.first(400);
    std::size_t turn = 0;
    for (void*& block : blocks) {
        constexpr std::array<std::size_t, 5> sizes{16, 3000, 3000, 20'000, 128_KiB};
        ++turn;
        *static_cast<void**>(
            block = heap.allocate(turn % 100 == 0 ? turn * 10_KiB : sizes[turn % 5])) = &block;
    }
    for (void*& block : blocks) {
        if (*static_cast<void**>(block) != &block) ADD_FAILURE() << "a block had two owners";
        heap.deallocate(block);
    }
}

// Each round has a new allocator and new threads, and a timer that strikes the victim within its
// first microseconds, so that first use and growth are frozen as well as the steady state.
template <std::invocable Make>
void expect_a_frozen_thread_to_stop_no_other(int rounds, Make make) {
    const auto previous = std::signal(SIGUSR1, freeze);
    std::mt19937 random{1};
    std::array<std::vector<void*>, 2> blocks{std::vector<void*>(3000), std::vector<void*>(3000)};
    for (int round = 0; round != rounds; ++round) {
        auto allocator = make();
        const long delay = 1 + static_cast<long>(random() % (round % 2 == 0 ? 30'000 : 600'000));
        thaw = false;
        const std::jthread victim{[&] {
            sigevent event{};
            event.sigev_notify = SIGEV_THREAD_ID;
            event.sigev_signo = SIGUSR1;
            event._sigev_un._tid = gettid();
            timer_t timer{};
            ASSERT_EQ(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
            const itimerspec once{{}, {0, delay}};
            timer_settime(timer, 0, &once, nullptr);
            while (!thaw) churn(allocator, blocks[0]);
            timer_delete(timer);
        }};
        while (!frozen) std::this_thread::yield();
        auto other = std::async(std::launch::async, [&] { churn(allocator, blocks[1]); });
        const bool finished = other.wait_for(std::chrono::seconds{20}) == std::future_status::ready;
        thaw = true;
        ASSERT_TRUE(finished) << "round " << round;
        other.get();
    }
    std::signal(SIGUSR1, previous);
}

TEST(ConcurrentPool, AThreadFrozenAnywhereInsideStopsNoOther) {
    if (!process_figures_are_ours()) GTEST_SKIP() << "the runtime has locks of its own";
    expect_a_frozen_thread_to_stop_no_other(
        1500, [] { return ConcurrentPool{{.block_size = 64, .capacity = 6000}}; });
}

TEST(ConcurrentHeap, AThreadFrozenAnywhereInsideStopsNoOther) {
    if (!process_figures_are_ours() || checked_build())
        GTEST_SKIP() << "the runtime has locks of its own, or fills every block";
    // With a short decay, the victim is also frozen while it reclaims, under the service's lock.
    ArenaService service{{.decay = std::chrono::milliseconds{50}}};
    expect_a_frozen_thread_to_stop_no_other(600, [&] { return ConcurrentHeap{service}; });
}

}  // namespace
}  // namespace varena::test
