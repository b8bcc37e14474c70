#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/address.hpp>

/// The size classes of every heap: steps of 16 bytes up to 128, then four for each doubling.
/// Stored shared arenas depend on them, so they never change.
namespace varena::detail {

constexpr std::size_t class_size(std::size_t size_class) noexcept {
    if (size_class < 8) return 16 * (size_class + 1);
    return (5 + size_class % 4) << (3 + size_class / 4);
}

constexpr std::size_t compute_class(std::size_t size) noexcept {
    if (size <= 128) return (std::max<std::size_t>(size, 1) - 1) / 16;
    const auto shift = static_cast<std::size_t>(61 - std::countl_zero(size - 1));
    return 4 * shift + ((size - 1) >> shift) - 16;
}

inline constexpr std::size_t max_tabled_size = 4096;
[[gnu::visibility("hidden")]] inline constexpr auto class_table = [] {
    std::array<std::uint8_t, max_tabled_size / 16 + 1> table{};
    for (std::size_t index = 0; index != table.size(); ++index) {
        table[index] = static_cast<std::uint8_t>(compute_class(16 * index));
    }
    return table;
}();

/// The smallest class that holds `size` bytes. The table spares random sizes a branch.
constexpr std::size_t class_of(std::size_t size) noexcept {
    if (size <= max_tabled_size) [[likely]]
        return class_table[(size + 15) / 16];
    return compute_class(size);
}

/// A size whose class is a multiple of `align`, so that all its blocks in an aligned slab are
/// aligned. `unlimited` if the request is impossible.
constexpr std::size_t size_for_alignment(std::size_t size, std::size_t align) noexcept {
    if (!is_power_of_two(align)) return unlimited;
    if (align <= 16) return size;
    return size <= max_request ? align_up(std::max<std::size_t>(size, 1), align) : unlimited;
}

/// The largest power of two that divides `size`.
constexpr std::size_t natural_alignment(std::size_t size) noexcept { return size & (~size + 1); }

}  // namespace varena::detail
