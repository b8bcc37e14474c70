#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

/// Stands at the start of each segment in a chain, or is detached from one that has no room for it.
class SegmentHeader {
public:
    static constexpr std::uint32_t max_tag = (1U << 26U) - 1;

    /// Starts a header in `memory`, and marks the rest as inaccessible.
    static SegmentHeader* create(std::span<std::byte> memory, std::uint32_t tag) noexcept;

    /// The same for a caller that does the marking.
    static SegmentHeader* create_unmarked(std::span<std::byte> memory, std::uint32_t tag) noexcept {
        auto* header = ::new (memory.data()) SegmentHeader;
        header->size = memory.size();
        header->set_tag(tag);
        return header;
    }

    /// Starts a header for `memory` at `place`, which has room for one and a word. The first block
    /// is at the very start. Only while memory is not watched.
    static SegmentHeader* create_detached(std::byte* place, std::span<std::byte> memory,
                                          std::uint32_t tag) noexcept;

    /// The size of a segment that is sure to hold the request.
    static std::size_t size_for(std::size_t size, std::size_t align) noexcept {
        const std::size_t padding = align - std::min(align, alignof(SegmentHeader));
        return sizeof(SegmentHeader) + padding + std::max<std::size_t>(size, 1);
    }

    [[nodiscard]] bool detached() const noexcept { return (bits_ & shift_mask) == shift_mask; }

    [[nodiscard]] std::uintptr_t begin() const noexcept {
        return detached() ? *pointer_to<std::uintptr_t>(address_of(this + 1))
                          : address_of(this + 1);
    }
    [[nodiscard]] std::uintptr_t end() const noexcept { return address_of(this) + size; }
    [[nodiscard]] std::span<std::byte> memory() const noexcept {
        const std::uintptr_t first = detached() ? begin() : address_of(this);
        return {pointer_to<std::byte>(first), end() - first};
    }

    /// Means what the chain's owner wants it to.
    [[nodiscard]] std::uint32_t tag() const noexcept { return bits_ >> shift_bits; }
    void set_tag(std::uint32_t tag) noexcept { bits_ = tag << shift_bits | (bits_ & shift_mask); }

    /// Where the first block starts. A segment whose top has fallen back to there is empty.
    [[nodiscard]] std::uintptr_t first_block() const noexcept {
        return detached() ? begin() : align_up(begin(), std::size_t{1} << (bits_ & shift_mask));
    }
    void align_first_block(std::size_t align) noexcept {
        bits_ = (bits_ & ~shift_mask) | static_cast<std::uint32_t>(std::countr_zero(align));
    }

    /// The end of the last block, while the cursor is elsewhere. Room above 4 GiB counts as used.
    [[nodiscard]] std::uintptr_t top() const noexcept { return end() - room_; }
    void set_top(std::uintptr_t top) noexcept { room_ = room_above(top); }
    [[nodiscard]] bool has_top(std::uintptr_t top) const noexcept {
        return room_ == room_above(top);
    }

    SegmentHeader* next = nullptr;
    std::size_t size = 0;  ///< From this header to the end. For a detached one it may wrap.

private:
    // The first block's alignment. All ones, which no block can ask for, mark a detached header.
    static constexpr unsigned shift_bits = 6;
    static constexpr std::uint32_t shift_mask = (1U << shift_bits) - 1;

    [[nodiscard]] std::uint32_t room_above(std::uintptr_t top) const noexcept {
        return static_cast<std::uint32_t>(std::min<std::size_t>(end() - top, UINT32_MAX));
    }

    std::uint32_t room_ = 0;
    std::uint32_t bits_ = 0;
};
static_assert(sizeof(SegmentHeader) == 24);

bool list_owns(const SegmentHeader* list, const void* block) noexcept;
std::size_t list_size(const SegmentHeader* list) noexcept;

}  // namespace varena::detail
