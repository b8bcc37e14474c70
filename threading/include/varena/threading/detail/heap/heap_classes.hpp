#pragma once

#include <cstddef>

#include <varena/core/detail/address.hpp>
#include <varena/core/literals.hpp>

/// The size classes of the engine: steps of 16 bytes up to 256, then eight for each doubling.
namespace varena::detail::heap_class {

/// The lowest class that holds `size` bytes, which is not 0. It takes no branch.
constexpr std::size_t of(std::size_t size) noexcept {
    const std::size_t shift = highest_bit((size - 1) | 128U) - 3;
    return 8 * shift - 32 + ((size - 1) >> shift);
}

constexpr std::size_t size(std::size_t size_class) noexcept {
    return size_class < 16 ? 16 * (size_class + 1) : (9 + size_class % 8) << (size_class / 8 + 3);
}

/// `size(of(bytes))`, with no branch. It is 0 for 0.
constexpr std::size_t rounded(std::size_t bytes) noexcept {
    return align_up(bytes, std::size_t{1} << (highest_bit((bytes - 1) | 128U) - 3));
}

/// Blocks up to this size share slabs. A larger one is a run of its own.
inline constexpr std::size_t max_small = 128_KiB;
inline constexpr std::size_t small_count = of(max_small) + 1;

/// Threads cache blocks up to this size, which holds 16 MiB and a header.
inline constexpr std::size_t max_cached = 18_MiB;
inline constexpr std::size_t count = of(max_cached) + 1;

/// What every slab is aligned to. A block that needs more is a run of its own too.
inline constexpr std::size_t max_align = 16_KiB;

/// Whether a block is in a slab. `padded` is from `size_for_alignment`, and 0 counts as no.
constexpr bool is_small(std::size_t padded, std::size_t align) noexcept {
    return padded - 1 < max_small && align <= max_align;
}

}  // namespace varena::detail::heap_class
