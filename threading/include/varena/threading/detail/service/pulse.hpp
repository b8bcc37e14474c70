#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/vm/detail/os_clock.hpp>

namespace varena::detail {

/// Part of each per-thread cache. It counts the owner's frees down to its next look at the clock,
/// which drives decay, and so also tells other threads whether the owner sleeps. All zeros is
/// valid.
class Pulse {
public:
    // For the owner.

    /// Counts one call. True if it is time for a beat.
    [[gnu::always_inline]] bool due() noexcept {
#if defined(__x86_64__)
        // For an atomic, compilers make three instructions of this one.
        bool negative = false;
        asm volatile("{decl %0|dec dword ptr %0}" : "+m"(left_), "=@ccs"(negative));
        return negative;
#else
        const std::int32_t left = left_.load(relaxed) - 1;
        left_.store(left, relaxed);
        return left < 0;
#endif
    }

    /// Counts down again in place of a beat that is due, up to seven times in a row, if the clock
    /// has not moved since the last. That takes half as long.
    bool try_skip() noexcept {
        if (left_.load(relaxed) >= 0 || skipped_ == 7 || !hurried() ||
            static_cast<std::uint32_t>(os::now()) != last_beat_) {
            return false;
        }
        ++skipped_;
        left_.store(period_ - 1, relaxed);
        return true;
    }

    /// The calls since the last beat that it has not told of before.
    std::size_t take_calls() noexcept;

    /// Whether the beats have lately come in quick succession.
    [[nodiscard]] bool hurried() const noexcept { return period_ >= 4; }

    /// Starts the next countdown: a longer one, up to `longest`, while the clock has not moved.
    void beat(std::uint32_t now, std::uint32_t longest) noexcept;

    /// True once in each `interval`.
    bool starts_round(std::uint32_t now, std::uint32_t interval) noexcept;

    void wake() noexcept { state_.store(State::awake, relaxed); }

    // For a thread that empties the caches of sleepers.

    /// Looks at the owner. True if it made no beat since the last look, and may have cached more.
    bool look() noexcept;

    /// The same, as the last look found it.
    [[nodiscard]] bool asleep() const noexcept { return state_.load(relaxed) == State::asleep; }

    /// Notes that a sleeper's cache is about to be emptied.
    void settle() noexcept;

private:
    static constexpr auto relaxed = std::memory_order_relaxed;  // All of this is only a hint.
    enum class State : std::uint8_t { awake, seen, asleep, settled };

    std::atomic<std::int32_t> left_{0};
    std::atomic<std::int16_t> left_when_settled_{0};
    std::atomic<State> state_{State::awake};
    std::uint8_t period_ = 0;
    std::uint8_t skipped_ = 0;
    std::uint16_t calls_taken_ = 0;
    std::uint32_t last_beat_ = 0;
    std::uint32_t last_round_ = 0;
};

}  // namespace varena::detail
