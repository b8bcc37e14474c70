#pragma once

#include <algorithm>
#include <atomic>
#include <concepts>
#include <cstddef>

#include <varena/vm/segment.hpp>

#include "threads/atomic_bits.hpp"

namespace varena::detail {

/// The pieces below a writable prefix that a trim has decommitted, since a purged page still counts
/// against the system's commit limit. Lock-free. Offsets count from the start of the segment.
///
/// Whoever holds all of a piece may make it a hole, and whoever holds any of it may fill it.
class Holes {
public:
    static constexpr std::size_t piece = 256_KiB;

    /// For a segment of up to `capacity` bytes.
    explicit Holes(std::size_t capacity) noexcept : capacity_(capacity) {}
    Holes(const Holes&) = delete;
    Holes& operator=(const Holes&) = delete;
    ~Holes();

    /// Calls `hold(begin, end)` for at most `most` bytes at a time, where the pieces below `end`
    /// are `unused(begin)` for a long stretch. Each stretch splits the mapping, so short ones stay.
    /// One thread at a time.
    template <std::predicate<std::size_t> Unused, std::invocable<std::size_t, std::size_t> Hold>
    void find(std::size_t end, std::size_t most, Unused unused, Hold hold) noexcept {
        const std::size_t least = std::max(2_MiB, end / 256);
        for (std::size_t begin = 0; begin + least <= end; begin += piece) {
            std::size_t stop = begin;
            while (stop + piece <= end && unused(stop)) stop += piece;
            if (stop - begin >= least) for_each_filled(begin, stop, most, hold);
            begin = stop;
        }
    }

    /// For `hold`, once it holds the range.
    void make(const Segment& segment, std::size_t begin, std::size_t end) noexcept;

    /// Commits the holes that a range touches, and on to multiples of `step` within `memory`.
    [[nodiscard]] bool try_fill(std::span<std::byte> memory, std::size_t begin, std::size_t end,
                                std::size_t step) noexcept;

    /// The prefix has fallen to `begin`, and will commit the rest when it rises. The caller holds
    /// it.
    void forget_from(std::size_t begin, std::size_t end) noexcept;

private:
    [[nodiscard]] std::size_t mapped_size() const noexcept;
    [[nodiscard]] bool is_hole(std::size_t offset) const noexcept;

    template <std::invocable<std::size_t, std::size_t> Hold>
    void for_each_filled(std::size_t begin, std::size_t end, std::size_t most, Hold hold) noexcept {
        while (begin != end) {
            std::size_t stop = begin;
            while (stop != end && stop - begin < most && !is_hole(stop)) stop += piece;
            if (stop != begin) hold(begin, stop);
            begin = std::max(stop, begin + piece);
        }
    }

    std::atomic<AtomicWord*> bits_{nullptr};  // Mapped for the first hole.
    std::size_t capacity_;
};

}  // namespace varena::detail
