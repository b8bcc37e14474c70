#pragma once

#include <concepts>

namespace varena::detail::shared {

/// An option that is set and read as a plain `T`, and remembers whether the caller named it.
template <std::regular T, T Default>
class Setting {
public:
    constexpr Setting() noexcept = default;
    constexpr Setting(T value) noexcept : value_(value), named_(true) {}

    constexpr operator T() const noexcept { return value_; }
    [[nodiscard]] constexpr bool is_named() const noexcept { return named_; }

    constexpr Setting& operator|=(T bits) noexcept { return *this = value_ | bits; }
    constexpr Setting& operator&=(T bits) noexcept { return *this = value_ & bits; }

private:
    T value_ = Default;
    bool named_ = false;
};

}  // namespace varena::detail::shared
