#pragma once

#include <atomic>
#include <thread>

#include "shared/channels/users.hpp"
#include "shared/deadline.hpp"
#include "shared/protocol/bell.hpp"

namespace varena::detail::shared {

enum class Awaited : unsigned char { message, room, bytes };

/// Waits for one thing in a channel: it spins briefly, and then sleeps on a bell.
///
/// A spin pays only if the other side is running on another processor. So each that fails doubles
/// the number of waits that go straight to sleep.
///
/// Yielding can give a busy neighbour a whole time slice. So a spin yields only in a topic with
/// several subscribers, who would else keep each other from the processors or all be woken for each
/// message. If that keeps losing slices, it stops for a while.
///
/// The dead ring no bell, so a sleeper wakes every tick to look for them. While no death could
/// concern it, it *dozes* for much longer, and then needs to hear every ring: the one that it
/// misses may make another process the holder of a message.
class Waiting {
public:
    /// It bounds the delay if a sender stops or dies between entering a message and ringing.
    static constexpr std::chrono::milliseconds doze{1000};

    Waiting(Awaited awaited, Bell bell, const Users& users,
            const ChannelView<Word>& channel) noexcept
        : awaited_(awaited),
          bell_(bell),
          users_(&users),
          subscribers_(&channel.counters->subscribers_end) {}

    [[nodiscard]] const Bell& bell() const noexcept { return bell_; }

    [[nodiscard]] bool may_doze() const noexcept {
        return awaited_ != Awaited::bytes &&
               !users_->may_others_leave_anything(awaited_ == Awaited::room);
    }

    /// Until `is_over()` or the timeout. After a request to stop, that is not called at all.
    template <std::predicate IsOver>
    void until(const Timeout& timeout, IsOver is_over) {
        if (timeout.stop_requested()) return;
        if (is_over()) return note_no_wait();
        if (timeout.length().count() == 0) return;
        const Deadline deadline{timeout};
        if (!try_spin(deadline, is_over)) sleep(deadline, timeout.stop_token(), is_over);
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

    // So that a steady trickle of messages does not wake all sleepers for each.
    static constexpr int sleeps_before_dozing = 3;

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

    void note_no_wait() noexcept {
        if (!streaming_.load(relaxed)) streaming_.store(true, relaxed);
    }

    template <std::predicate IsOver>
    bool try_spin(const Deadline& deadline, IsOver& is_over) {
        if (awaited_ == Awaited::bytes) return false;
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

    template <std::predicate IsOver>
    void sleep(const Deadline& deadline, const std::stop_token& stop, IsOver& is_over) {
        const bool is_shown = awaited_ != Awaited::message;  // By `varena stat`.
        const Users::Activity shown =
            awaited_ == Awaited::room ? UserState::awaiting_room : UserState::awaiting_bytes;
        if (is_shown) users_->begin(shown);
        const Undo unshow{[&] {
            if (is_shown) users_->end(shown);
        }};
        for (int sleeps = 0;; sleeps = std::min(sleeps + 1, sleeps_before_dozing)) {
            const bool drowsy = sleeps == sleeps_before_dozing && may_doze();
            const std::uint32_t heard = bell_.listen(drowsy ? Bell::every_ring : Bell::its_share);
            if (is_over()) return;
            const Clock::duration left = deadline.left(drowsy && may_doze() ? doze : Users::tick);
            if (left.count() == 0) return;
            bell_.sleep(heard, left, stop);
            if (stop.stop_requested()) return bell_.ring_for_all();  // It may have taken a ring.
            if (is_over()) return;
            if (drowsy && bell_.peek() != heard) sleeps = 0;
        }
    }

    Awaited awaited_;
    Bell bell_;
    const Users* users_;
    const Word* subscribers_;
    std::atomic<Clock::time_point> no_yield_before_{};
    std::atomic<int> losses_{0};          // Yields that lost a slice count 16, and the others -1.
    std::atomic<bool> streaming_{false};  // Some call since the last spin did not have to wait.
    std::atomic<int> skips_{0};           // How many spins the last failure made it skip.
    std::atomic<int> skips_left_{0};
};

}  // namespace varena::detail::shared
