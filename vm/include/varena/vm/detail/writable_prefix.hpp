#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include <varena/vm/segment.hpp>

namespace varena::detail {

/// How much of a reserved segment is committed, where many threads commit without a lock. Threads
/// that do so at once change the same pages in the same way, so none waits for another.
class WritablePrefix {
public:
    /// It commits no further than to the next multiple of this, or of `step`.
    static constexpr std::size_t most_ahead = 2_MiB;

    /// Commits at least `size` bytes, in multiples of `step`, and some more to save later calls.
    [[nodiscard]] bool try_reach(std::span<std::byte> reserved, std::size_t size,
                                 std::size_t step) noexcept;

    /// Gives back all after the first `size` bytes, none of which any thread may need meanwhile.
    /// Returns whether it fell.
    bool shorten(const Segment& segment, std::size_t size) noexcept;

    /// For a segment that is about to be unmapped.
    void forget(const Segment& segment) noexcept;

    [[nodiscard]] std::size_t size() const noexcept { return size_in(word_.load()); }

private:
    // The word has the size in units of 4 KiB, and above it a count of the times that it fell.
    static constexpr unsigned size_bits = 44;
    static constexpr std::uint64_t one_fall = std::uint64_t{1} << size_bits;

    static std::size_t size_in(std::uint64_t word) noexcept { return word % one_fall * 4_KiB; }
    void fall_to(std::size_t size) noexcept;

    std::atomic<std::uint64_t> word_{0};
};

}  // namespace varena::detail
