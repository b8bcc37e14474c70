#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/detail/segment_header.hpp>

namespace varena::detail {

/// Idle segments by size, found in a time logarithmic in the number of different sizes.
///
/// It is a treap with one node for each size, whose priority is a hash of the size. Its links lie
/// in the last bytes of the segments, so it allocates nothing. Most segments have the least size
/// that it has seen, and those lie in a plain list before it.
class SegmentTree {
public:
    constexpr SegmentTree() noexcept = default;
    SegmentTree(SegmentTree&& other) noexcept
        : least_(std::exchange(other.least_, nullptr)),
          least_size_(other.least_size_),
          root_(std::exchange(other.root_, nullptr)),
          bytes_(std::exchange(other.bytes_, 0)) {}

    /// `segment` has at least 48 bytes.
    void add(SegmentHeader& segment) noexcept {
        bytes_ += segment.size;
        if (segment.size != least_size_) return add_other(segment);
        segment.next = std::exchange(least_, &segment);
    }

    /// The segment that `take` would give, or null: the smallest of at least `size` bytes.
    [[nodiscard]] SegmentHeader* find(std::size_t size) const noexcept {
        if (least_ != nullptr && least_size_ >= size) return least_;
        return root_ != nullptr ? find_other(size) : nullptr;
    }

    /// Removes what `find` gave.
    SegmentHeader& take(SegmentHeader& found) noexcept {
        bytes_ -= found.size;
        if (&found != least_) return take_other(found);
        least_ = found.next;
        return found;
    }

    [[nodiscard]] std::size_t bytes() const noexcept { return bytes_; }

private:
    void add_other(SegmentHeader& segment) noexcept;
    [[nodiscard]] SegmentHeader* find_other(std::size_t size) const noexcept;
    SegmentHeader& take_other(SegmentHeader& found) noexcept;

    SegmentHeader* least_ = nullptr;
    std::size_t least_size_ = unlimited;
    SegmentHeader* root_ = nullptr;
    std::size_t bytes_ = 0;
};

}  // namespace varena::detail
