#pragma once

#include <atomic>
#include <thread>

#include "shared/channels/users.hpp"
#include "shared/deadline.hpp"
#include "shared/protocol/bell.hpp"

namespace varena::detail::shared {

/// Waits for one side of a channel. It spins briefly if the last wait was short, and then sleeps.
class Waiting {
public:
    explicit Waiting(Bell bell) noexcept : bell_(bell) {}

    [[nodiscard]] const Bell& bell() const noexcept { return bell_; }

    /// For a call that has found at once what it might have waited for.
    void note_no_wait() noexcept {
        if (!streaming_.load(std::memory_order_relaxed))
            streaming_.store(true, std::memory_order_relaxed);
    }

    /// Until `is_over()` or the timeout. That is called at least once in each tick.
    template <std::predicate IsOver>
    void until(Timeout timeout, IsOver is_over) {
        if (is_over()) return note_no_wait();
        if (timeout.length().count() == 0) return;
        const Deadline deadline{timeout};
        const Clock::time_point start = Clock::now();
        if (spins_.load(std::memory_order_relaxed) &&
            spin(start, deadline.left(longest_spin), is_over))
            return;
        const Undo learn{
            [&] { spins_.store(Clock::now() - start < short_wait, std::memory_order_relaxed); }};
        while (true) {
            const std::uint32_t heard = bell_.listen();
            const Clock::duration left = deadline.left(Users::tick);
            if (is_over() || left.count() == 0) return;
            bell_.sleep(heard, left);
            if (is_over()) return;
        }
    }

private:
    using Clock = Deadline::Clock;

    // A sleep and a wake-up take some tens of microseconds.
    static constexpr std::chrono::microseconds head_start{4};
    static constexpr std::chrono::microseconds yield_after{3};
    static constexpr std::chrono::microseconds longest_spin{50};
    static constexpr std::chrono::microseconds short_wait{200};

    static void pause() noexcept {
#if defined(__x86_64__)
        __builtin_ia32_pause();
#elif defined(__aarch64__)
        asm volatile("isb");
#endif
    }

    template <std::predicate IsOver>
    bool spin(Clock::time_point start, Clock::duration length, IsOver& is_over) {
        // Looking again at once would take each line from the other side while that is writing it.
        if (streaming_.exchange(false, std::memory_order_relaxed)) {
            while (Clock::now() - start < std::min<Clock::duration>(head_start, length)) pause();
        }
        for (Clock::duration spent{}; spent < length; spent = Clock::now() - start) {
            // The other side may be waiting for this very processor.
            spent > yield_after ? std::this_thread::yield() : pause();
            if (is_over()) return true;
        }
        return false;
    }

    Bell bell_;
    std::atomic<bool> streaming_{false};  // Some call since the last wait did not have to.
    std::atomic<bool> spins_{true};
};

}  // namespace varena::detail::shared
