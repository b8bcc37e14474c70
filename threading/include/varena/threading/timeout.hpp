#pragma once

#include <chrono>
#include <optional>
#include <stop_token>
#include <type_traits>
#include <utility>

namespace varena {

/// How long a call may wait: any `std::chrono` duration, such as `5s`. Zero or less does not wait.
/// A century or more, such as any duration's `max()`, waits for ever.
///
/// It can also be a `std::stop_token`, or both, as in `{5s, stop}`. A request to stop ends the wait
/// at once. From then on a call does nothing, even if it would not have to wait, and gives what it
/// gives when the time runs out.
class Timeout {
public:
    template <class Count, class Period>
        requires std::is_arithmetic_v<Count>
    constexpr Timeout(std::chrono::duration<Count, Period> length) noexcept
        : length_(clamp(length)) {}

    Timeout(std::stop_token stop) noexcept : length_(century), stop_(std::move(stop)) {}

    template <class Count, class Period>
        requires std::is_arithmetic_v<Count>
    Timeout(std::chrono::duration<Count, Period> length, std::stop_token stop) noexcept
        : length_(clamp(length)), stop_(std::move(stop)) {}

    [[nodiscard]] static constexpr Timeout never() noexcept { return century; }

    [[nodiscard]] constexpr bool is_never() const noexcept { return length_ == century; }
    [[nodiscard]] constexpr std::chrono::nanoseconds length() const noexcept { return length_; }

    [[nodiscard]] bool stop_requested() const noexcept { return stop_ && stop_->stop_requested(); }
    [[nodiscard]] std::stop_token stop_token() const noexcept {
        return stop_.value_or(std::stop_token{});
    }

private:
    static constexpr std::chrono::nanoseconds century{std::chrono::years{100}};

    // In floating point, where no duration overflows.
    static constexpr std::chrono::nanoseconds clamp(
        std::chrono::duration<double, std::nano> length) noexcept {
        if (!(length.count() > 0)) return {};
        return length < century ? std::chrono::ceil<std::chrono::nanoseconds>(length) : century;
    }

    std::chrono::nanoseconds length_;
    std::optional<std::stop_token> stop_;  // Optional, so that a plain duration can be constexpr.
};

}  // namespace varena
