#pragma once

#include <cstddef>
#include <limits>

namespace varena {

/// For an option that sets a limit: no limit.
[[gnu::visibility("hidden")]] inline constexpr std::size_t unlimited =
    std::numeric_limits<std::size_t>::max();

/// The alignment of a block when the caller names none.
[[gnu::visibility("hidden")]] inline constexpr std::size_t default_alignment =
    alignof(std::max_align_t);

inline namespace literals {

constexpr std::size_t operator""_KiB(unsigned long long count) noexcept { return count << 10U; }
constexpr std::size_t operator""_MiB(unsigned long long count) noexcept { return count << 20U; }
constexpr std::size_t operator""_GiB(unsigned long long count) noexcept { return count << 30U; }

}  // namespace literals
}  // namespace varena
