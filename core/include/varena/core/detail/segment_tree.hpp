#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/detail/segment_header.hpp>

namespace varena::detail {

/// Idle segments by size, found in a time logarithmic in the number of different sizes.
///
/// It is a treap with one node for each size, whose priority is a hash of the size. Its links lie
/// in the last bytes of the segments, so it allocates nothing.
class SegmentTree {
public:
    constexpr SegmentTree() noexcept = default;
    SegmentTree(SegmentTree&& other) noexcept
        : root_(std::exchange(other.root_, nullptr)), bytes_(std::exchange(other.bytes_, 0)) {}

    /// `segment` has at least 48 bytes.
    void add(SegmentHeader& segment) noexcept;

    /// The segment that `take` would give, or null: the smallest of at least `size` bytes.
    [[nodiscard]] SegmentHeader* find(std::size_t size) const noexcept;

    /// Removes what `find` gave.
    SegmentHeader& take(SegmentHeader& found) noexcept;

    [[nodiscard]] std::size_t bytes() const noexcept { return bytes_; }

private:
    SegmentHeader* root_ = nullptr;
    std::size_t bytes_ = 0;
};

}  // namespace varena::detail
