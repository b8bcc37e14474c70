#pragma once

#include <atomic>
#include <thread>

#include "shared/deadline.hpp"
#include "shared/format/layout.hpp"

namespace varena::detail::shared {

/// The first moments of a wait in a channel, before it sleeps.
///
/// A spin pays only if the other side is running on another processor. So each that fails doubles
/// the number of waits that go straight to sleep.
///
/// Yielding can give a busy neighbour a whole time slice. So a spin yields only in a topic with
/// several subscribers, who would else keep each other from the processors or all be woken for each
/// message. If that keeps losing slices, it stops for a while.
class Spinning {
public:
    /// `subscribers` is about how many the channel has.
    explicit Spinning(const Word* subscribers) noexcept : subscribers_(subscribers) {}

    /// For a call that has found at once what it might have waited for.
    void note_no_wait() noexcept {
        if (!streaming_.load(relaxed)) streaming_.store(true, relaxed);
    }

    /// False if `is_over()` has not come true, and the caller should sleep.
    template <std::predicate IsOver>
    bool try_until(const Deadline& deadline, IsOver& is_over) {
        if (const int skips = skips_left_.load(relaxed); skips != 0) {
            skips_left_.store(skips - 1, relaxed);
            return false;
        }
        const Clock::time_point start = Clock::now();
        const Clock::duration length = deadline.left(longest_spin);
        // Looking again at once would take each line from the other side while that is writing it.
        if (streaming_.exchange(false, relaxed)) {
            while (Clock::now() - start < std::min<Clock::duration>(head_start, length)) pause();
        }
        const bool yields = *subscribers_ > 1 && start > no_yield_before_.load(relaxed);
        for (Clock::time_point now = start; now - start < length; now = Clock::now()) {
            yields ? yield(now) : pause();
            if (!is_over()) continue;
            skips_.store(0, relaxed);
            return true;
        }
        const int skips = std::clamp(2 * skips_.load(relaxed), 1, most_skipped_spins);
        skips_.store(skips, relaxed);
        skips_left_.store(skips, relaxed);
        return false;
    }

private:
    using Clock = Deadline::Clock;

    // A sleep and a wake-up take some tens of microseconds.
    static constexpr std::chrono::microseconds head_start{4};
    static constexpr std::chrono::microseconds longest_spin{50};
    static constexpr std::chrono::microseconds least_slice{700};
    static constexpr std::chrono::milliseconds pause_in_yielding{200};
    static constexpr int most_losses = 40;
    static constexpr int most_skipped_spins = 256;

    // All members are only advice, which the threads that share them may garble.
    static constexpr auto relaxed = std::memory_order_relaxed;

    static void pause() noexcept {
#if defined(__x86_64__)
        __builtin_ia32_pause();
#elif defined(__aarch64__)
        asm volatile("isb");
#endif
    }

    void yield(Clock::time_point before) noexcept {
        std::this_thread::yield();
        const Clock::duration away = Clock::now() - before;
        const int losses = std::max(losses_.load(relaxed) + (away > least_slice ? 16 : -1), 0);
        losses_.store(std::min(losses, most_losses), relaxed);
        if (losses > most_losses)
            no_yield_before_.store(before + away + pause_in_yielding, relaxed);
    }

    const Word* subscribers_;
    std::atomic<Clock::time_point> no_yield_before_{};
    std::atomic<int> losses_{0};          // Yields that lost a slice count 16, and the others -1.
    std::atomic<bool> streaming_{false};  // Some call since the last spin did not have to wait.
    std::atomic<int> skips_{0};           // How many spins the last failure made it skip.
    std::atomic<int> skips_left_{0};
};

}  // namespace varena::detail::shared
