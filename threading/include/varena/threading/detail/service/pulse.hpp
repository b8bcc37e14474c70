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
    ///
    /// Soon after the last one it counts down again instead, and calls nothing. A call while a deep
    /// recursion unwinds would overwrite return addresses that the processor has noted, and each is
    /// then mispredicted once in every 32 levels or so.
    [[gnu::always_inline]] bool due() noexcept {
        if (!count_down()) [[likely]]
            return false;
        return !try_skip(os::ticks());
    }

    /// The same, with no beat skipped.
    [[gnu::always_inline]] bool count_down() noexcept {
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

    /// The beats that were skipped since the last.
    [[nodiscard]] std::uint32_t skipped() const noexcept { return first_origin_ - origin_; }

    /// Right after a beat, for an owner that needs the next one sooner.
    void limit_skips(std::uint32_t most) noexcept {
        first_origin_ = origin_ = last_beat_ - (brief - (hurried() ? most : 0));
    }

    /// The calls since the last beat that it has not told of before.
    std::size_t take_calls() noexcept;

    /// Whether the beats have lately come in quick succession.
    [[nodiscard]] bool hurried() const noexcept { return period_ >= 4; }

    /// Starts the next countdown: a longer one, up to `longest`, if the last was brief.
    void beat(std::uint32_t longest) noexcept;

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
    static constexpr std::uint32_t brief = 255;  // In ticks, and so a few milliseconds.

    // Each skip moves the origin back by a tick, so one comparison bounds their time and number.
    [[gnu::always_inline]] bool try_skip(std::uint32_t now) noexcept {
#if defined(__x86_64__)
        // As one statement, or compilers stop inlining the functions that it is in. The sum
        // carries, since the count is -1.
        bool skips = false;
        asm volatile inline(
            "{subl %[origin], %[now]|sub %[now], %[origin]}\n\t"
            "{cmpl %[brief], %[now]|cmp %[now], %[brief]}\n\t"
            "jae .Lvarena_due%=\n\t"
            "{decl %[origin]|dec dword ptr %[origin]}\n\t"
            "{movzbl %[period], %[now]|movzx %[now], byte ptr %[period]}\n\t"
            "{addl %[now], %[left]|add %[left], %[now]}\n"
            ".Lvarena_due%=:"
            : "=@ccc"(skips), [now] "+&r"(now), [origin] "+m"(origin_), [left] "+m"(left_)
            : [brief] "i"(brief), [period] "m"(period_));
        return skips;
#else
        if (!hurried() || now - origin_ >= brief) return false;
        --origin_;
        left_.store(period_ - 1, relaxed);
        return true;
#endif
    }

    std::atomic<std::int32_t> left_{0};
    std::atomic<std::int16_t> left_when_settled_{0};
    std::atomic<State> state_{State::awake};
    std::uint8_t period_ = 0;
    std::uint16_t calls_taken_ = 0;
    std::uint32_t origin_ = 0;
    std::uint32_t first_origin_ = 0;
    std::uint32_t last_beat_ = 0;
    std::uint32_t last_round_ = 0;
};

}  // namespace varena::detail
