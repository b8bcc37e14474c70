#pragma once

#include <atomic>
#include <cstdint>

#include <varena/vm/detail/os_clock.hpp>

namespace varena::detail {

/// Part of each per-thread cache. It counts the owner's frees down to its next look at the clock.
/// If the clock has moved, the owner makes a *beat*: it leaves the inline path and drives decay.
/// The countdown grows while the clock stands still, and is 1 again once it has moved.
///
/// Other threads tell from it whether the owner sleeps. They also end a sleeper's countdown, so
/// that its next free is a beat. All of this is only a hint: a lost write delays a beat by one
/// countdown, or empties the cache of a thread that is awake. All zeros is valid.
class Pulse {
public:
    // For the owner.

    /// Counts one free. True if the countdown is over, until the next is started.
    bool runs_out() noexcept {
        const std::int32_t left = left_.load(relaxed) - 1;
        left_.store(left, relaxed);
        return left < 0;
    }

    /// The same, but it starts the next if the clock has not moved. True if it is time for a beat.
    bool due() noexcept { return runs_out() && !try_skip(); }

    /// Starts the next countdown, of at most `longest` frees.
    void beat(Moment now, std::uint8_t longest) noexcept;

    /// Whether the frees have lately come in quick succession.
    [[nodiscard]] bool hurried() const noexcept { return period_ >= 4; }

    /// True once in each `interval`, and after `demand_round`. The owner then empties its cache.
    bool starts_round(Moment now, std::uint32_t interval) noexcept;

    // For a thread that empties the caches of others.

    /// Looks at the owner. True if it made no beat since the last look, and may have cached more.
    bool look() noexcept;

    /// Notes that a sleeper's cache is about to be emptied.
    void settle() noexcept;

    /// For a cache that cannot be emptied now, since its owner is refilling it.
    void demand_round() noexcept { demanded_.store(true, relaxed); }

private:
    static constexpr auto relaxed = std::memory_order_relaxed;
    enum class State : std::uint8_t { awake, seen, asleep, settled };

    bool try_skip() noexcept;
    void count_down(bool quick) noexcept;

    std::atomic<std::int32_t> left_{0};
    std::atomic<State> state_{State::awake};
    std::atomic<bool> demanded_{false};
    std::uint8_t period_ = 0;
    std::uint8_t longest_ = 0;
    std::uint32_t last_beat_ = 0;  // Moments, cut to 32 bits.
    std::uint32_t last_round_ = 0;
};

}  // namespace varena::detail
