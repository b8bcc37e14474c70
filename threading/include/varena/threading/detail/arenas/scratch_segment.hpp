#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/segment_header.hpp>
#include <varena/threading/detail/heap/heap_classes.hpp>
#include <varena/vm/detail/huge_pages.hpp>

/// The sizes and kinds of the segments that a `Scratch` takes from its service's engine. Each is
/// one block of the engine, with a `SegmentHeader` at or near its start.
namespace varena::detail::scratch_segment {

/// What the tag of a header says. Frame arenas use the first two.
enum Kind : std::uint8_t {
    dense,    ///< It holds many blocks.
    alone,    ///< It was taken for one large block.
    starter,  ///< A first segment that is generous enough for most tasks.
};

/// From the header to the first block.
inline constexpr std::size_t overhead = align_up(sizeof(SegmentHeader), default_alignment);

/// No other segment has the class of the starters. Else a small `Scratch` could take the segment
/// that a large one has left, and the large ones would need ever more.
inline constexpr std::size_t starter_size = 60_KiB;
inline constexpr std::size_t starter_class = heap_class::of(starter_size);
inline constexpr std::size_t starters_per_thread = 32;

/// Nor has any other the class of those that `FreeLists` carve, so the address of a block tells
/// whether it was carved.
inline constexpr std::size_t carved_size = 80_KiB;
inline constexpr std::size_t carved_class = heap_class::of(carved_size);

constexpr bool is_reserved(std::size_t size_class) noexcept {
    return size_class == starter_class || size_class == carved_class;
}

/// The largest first block whose segment lies in a slab.
inline constexpr std::size_t max_lone_block = heap_class::max_small - overhead - 1;

/// A starter's header is somewhere in its first 4 KiB, by its address. Nested ones would otherwise
/// all compete for one set of the processor's cache.
inline constexpr std::size_t starter_room = starter_size - 4_KiB;
inline std::size_t header_offset(const void* starter_block) noexcept {
    return address_of(starter_block) / 64_KiB % 32 * 128;
}

/// The size of a first segment that is no starter: whole cache lines, so that no two threads write
/// the same one.
constexpr std::size_t fitted_size(std::size_t padded_block, std::size_t usual) noexcept {
    std::size_t last_byte = overhead + padded_block;
    // A branch, so that the search for a segment need not wait for `usual`, which is mostly 0.
    if (__builtin_expect_with_probability(usual != 0, false, 0.99))
        last_byte = std::max(last_byte, usual - 1);
    return (last_byte | (cache_line - 1)) + 1;
}

}  // namespace varena::detail::scratch_segment
