#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/vm/detail/os_clock.hpp>

namespace varena::detail {

/// Which granules of a reservation are free, and which warm. Lock-free: a thread claims a run by
/// clearing its free bits word by word, and undoes that if another got there first. Only the holder
/// of a granule changes its other bits.
///
/// A search that fails in a stretch of granules notes a length that no run there reaches, so that
/// later ones can skip it. A release erases the note, and raises a count that defeats one about to
/// be written. A search for an aligned run notes what it wanted, which holds while that count
/// stays.
class GranuleMap {
public:
    struct Word {
        std::atomic<std::uint64_t> free;
        std::atomic<std::uint64_t> warm;
        std::atomic<std::uint64_t> huge;
        std::atomic<Moment> last_used;  ///< The latest for any of the 64.
    };
    using Bits = std::atomic<std::uint64_t> Word::*;

    struct Range {
        std::size_t first = 0;
        std::size_t end = 0;
        [[nodiscard]] bool empty() const noexcept { return first == end; }
    };

    struct Wanted {
        std::size_t count;
        std::size_t step;  ///< A power of two that divides the first granule plus `phase`.
        std::size_t phase;
        std::size_t limit;  ///< No run is looked for that starts from here on.
        bool warm;
    };

    static std::size_t storage_size(std::size_t granules) noexcept;

    /// `storage` is all zeros, which means that all is claimed and cold.
    GranuleMap(std::byte* storage, std::size_t granules) noexcept;

    /// The lowest free run, or an empty one.
    Range find(const Wanted& wanted) noexcept;

    /// The highest run below `end` that is free, warm and unused since `cutoff`, cut to `most`.
    [[nodiscard]] Range find_stale(std::size_t most, Moment cutoff, std::size_t end) const noexcept;

    /// Past the last granule below `end` that is claimed or warm.
    [[nodiscard]] std::size_t end_of_use(std::size_t end) const noexcept;

    [[nodiscard]] bool try_claim(Range range) noexcept;
    void release(Range range, Moment last_used) noexcept;

    void mark(Bits bits, Range range, bool set) noexcept;
    [[nodiscard]] std::size_t count(Bits bits, Range range) const noexcept;

private:
    struct Note {
        /// For free runs and for warm ones: a length that none reaches, or 0 if that is unknown.
        std::array<std::uint16_t, 2> too_long;
        std::uint32_t releases;
    };
    struct AlignedNote {
        std::uint16_t count;  ///< 0 if there is none.
        std::uint16_t step;
        std::uint32_t releases;
    };
    struct Notes {
        std::atomic<std::uint64_t> plain;
        std::array<std::atomic<std::uint64_t>, 2> aligned;  ///< For free runs and for warm ones.
    };
    static constexpr std::size_t stretch = 2048;

    Range find_in(std::size_t index, const Wanted& wanted) noexcept;

    std::size_t granules_;
    Word* words_;
    Notes* notes_;
};

}  // namespace varena::detail
