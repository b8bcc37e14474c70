#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/segment_header.hpp>

/// The sizes of the segments that threads cache, by the block that each is sure to hold. There are
/// four for each doubling up to 64 KiB, two up to 1 MiB, and one from there on: unused pages of a
/// large segment cost little, while each class that a thread has used keeps warm pages of its own.
namespace varena::detail::segment_class {

/// From the start of a segment to its first block at the default alignment.
inline constexpr std::size_t overhead = align_up(sizeof(SegmentHeader), default_alignment);
inline constexpr std::size_t max_block = 16_MiB;

/// The lowest class is one cache line, with no room for a header. Were that on a line of its own,
/// every other line would be unused, and the processor would cache and prefetch half as many.
inline constexpr std::size_t bare = 0;

constexpr std::size_t overhead_of(std::size_t size_class) noexcept {
    return size_class == bare ? 0 : overhead;
}

/// Sizes up to here are looked up directly. All within one step have the same class.
inline constexpr std::size_t max_small = 1_KiB;
inline constexpr std::size_t small_step = 16;

/// The first three bits of `size - 1` and their place. It wraps for 0, as if that were the largest.
constexpr std::size_t bucket_of(std::size_t size) noexcept {
    const std::size_t bits = (size - 1) | 31U;
    const std::size_t shift = highest_bit(bits) - 2;
    return 4 * shift + (bits >> shift);
}

/// A small segment is a whole number of cache lines, so that no two threads write the same one.
constexpr std::size_t room_for(std::size_t size) noexcept {
    const std::size_t steps = size <= 64_KiB ? 4 : size <= 1_MiB ? 2 : 1;
    const std::size_t rounded = align_up(size, std::bit_ceil(size) / 2 / steps);
    return size < 64_KiB ? align_up(rounded + overhead, cache_line) - overhead : rounded;
}

struct Tables {
    std::array<std::uint8_t, bucket_of(0) + 1> by_bucket{};
    std::array<std::uint8_t, max_small / small_step + 1> by_step{};
    std::array<std::size_t, 64> room{};
    std::size_t count = 0;
};

[[gnu::visibility("hidden")]] inline constexpr Tables tables = [] {
    Tables made;
    std::size_t bucket = 0;
    made.room[made.count++] = cache_line;
    for (std::size_t size = cache_line; size <= max_block; size += std::bit_floor(size) / 4) {
        if (made.room[made.count - 1] < size) {
            made.room[made.count++] = room_for(size);
        }
        while (bucket <= bucket_of(size)) {
            made.by_bucket[bucket++] = static_cast<std::uint8_t>(made.count - 1);
        }
        if (size == max_small) made.room[made.count++] = room_for(size);  // For `locals`.
    }
    while (bucket != made.by_bucket.size()) {
        made.by_bucket[bucket++] = static_cast<std::uint8_t>(made.count + 1);
    }
    for (std::size_t step = 0; step != made.by_step.size(); ++step) {
        made.by_step[step] = made.by_bucket[bucket_of(step * small_step)];
    }
    return made;
}();

/// After the classes by size: segments in huge pages, and those that are never cached.
inline constexpr std::size_t huge = tables.count;
[[gnu::visibility("hidden")]] inline constexpr std::size_t none = huge + 1;

/// The lowest class that holds `size` bytes. `none` for 0, and above `max_block`.
[[gnu::always_inline]] constexpr std::size_t of(std::size_t size) noexcept {
    if (size <= max_small) [[likely]]
        return tables.by_step[(size + small_step - 1) / small_step];
    return tables.by_bucket[bucket_of(size)];
}

/// Holds any small block, and is kept for local variables: no size leads to it.
inline constexpr std::size_t locals = of(max_small) + 1;

/// The `size` to ask `of` about, for a block that may need padding. `align` is a power of two.
constexpr std::size_t padded(std::size_t size, std::size_t align) noexcept {
    return align <= default_alignment ? size : saturating_add(size, align - default_alignment);
}

}  // namespace varena::detail::segment_class
