#pragma once

#include <chrono>
#include <type_traits>

namespace varena {

/// How long a call may wait: any `std::chrono` duration, such as `5s`. Zero or less does not wait.
/// A century or more, such as any duration's `max()`, waits for ever.
class Timeout {
public:
    template <class Count, class Period>
        requires std::is_arithmetic_v<Count>
    constexpr Timeout(std::chrono::duration<Count, Period> length) noexcept
        : length_(clamp(length)) {}

    [[nodiscard]] static constexpr Timeout never() noexcept { return century; }

    [[nodiscard]] constexpr bool is_never() const noexcept { return length_ == century; }
    [[nodiscard]] constexpr std::chrono::nanoseconds length() const noexcept { return length_; }

private:
    static constexpr std::chrono::nanoseconds century{std::chrono::years{100}};

    // In floating point, where no duration overflows.
    static constexpr std::chrono::nanoseconds clamp(
        std::chrono::duration<double, std::nano> length) noexcept {
        if (!(length.count() > 0)) return {};
        return length < century ? std::chrono::ceil<std::chrono::nanoseconds>(length) : century;
    }

    std::chrono::nanoseconds length_;
};

}  // namespace varena
