#pragma once

#include <cstddef>

#include <varena/vm/segment.hpp>

namespace varena::detail {

/// Asks for huge pages ahead of a stack that is filling with small blocks, and takes that back when
/// a large block comes. Offsets count from the start of the stack's `Segment`.
///
/// The owner stops its cursor at `horizon()`, so that a block that enters new memory is seen here
/// once in each huge page.
class DensityWatch {
public:
    explicit DensityWatch(std::size_t huge_after) noexcept;

    /// A block of `size` bytes is about to end at `end`. Returns how much the segment should have
    /// committed, since the kernel gives a huge page only where all of it is usable.
    std::size_t see_block(const Segment& segment, std::size_t size, std::size_t end) noexcept;

    /// The segment has been decommitted down to what it now has.
    void see_decommit(const Segment& segment) noexcept;

    [[nodiscard]] std::size_t horizon() const noexcept { return horizon_; }

private:
    void stop(const Segment& segment, std::size_t from) noexcept;

    std::size_t huge_after_;
    std::size_t horizon_;
    std::size_t small_from_ = 0;   // Only small blocks have been seen from here up.
    std::size_t advised_end_ = 0;  // No huge pages are asked for from here up.
};

}  // namespace varena::detail
