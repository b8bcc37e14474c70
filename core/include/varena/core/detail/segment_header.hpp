#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

/// Stands at the start of each segment in a chain.
class SegmentHeader {
public:
    static constexpr std::uint32_t max_tag = (1U << 26U) - 1;

    /// Starts a header in `memory`, and marks the rest as inaccessible.
    static SegmentHeader* create(std::span<std::byte> memory, std::uint32_t tag) noexcept;

    /// Starts a header in `memory`, and leaves the marking for sanitizers to the caller.
    static SegmentHeader* create_unmarked(std::span<std::byte> memory, std::uint32_t tag) noexcept {
        auto* header = ::new (memory.data()) SegmentHeader;
        header->size = memory.size();
        header->set_tag(tag);
        return header;
    }

    /// The size of a segment that is sure to hold the request.
    static std::size_t size_for(std::size_t size, std::size_t align) noexcept {
        const std::size_t padding = align - std::min(align, alignof(SegmentHeader));
        return sizeof(SegmentHeader) + padding + std::max<std::size_t>(size, 1);
    }

    [[nodiscard]] std::uintptr_t begin() const noexcept { return address_of(this + 1); }
    [[nodiscard]] std::uintptr_t end() const noexcept { return address_of(this) + size; }
    [[nodiscard]] std::span<std::byte> memory() const noexcept {
        return {pointer_to<std::byte>(address_of(this)), size};
    }

    /// Means what the chain's owner wants it to.
    [[nodiscard]] std::uint32_t tag() const noexcept { return bits_ >> shift_bits; }
    void set_tag(std::uint32_t tag) noexcept { bits_ = tag << shift_bits | (bits_ & shift_mask); }

    /// Where the first block starts. A segment whose top has fallen back to there is empty.
    [[nodiscard]] std::uintptr_t first_block() const noexcept {
        return align_up(begin(), std::size_t{1} << (bits_ & shift_mask));
    }
    void align_first_block(std::size_t align) noexcept {
        bits_ = (bits_ & ~shift_mask) | static_cast<std::uint32_t>(std::countr_zero(align));
    }

    /// The end of the last block, while the cursor is elsewhere. Room above 4 GiB counts as used.
    [[nodiscard]] std::uintptr_t top() const noexcept { return end() - room_; }
    void set_top(std::uintptr_t top) noexcept {
        room_ = static_cast<std::uint32_t>(std::min<std::size_t>(end() - top, UINT32_MAX));
    }

    SegmentHeader* next = nullptr;
    std::size_t size = 0;  ///< From this header to the end.

private:
    // The low bits are the logarithm of the first block's alignment.
    static constexpr unsigned shift_bits = 6;
    static constexpr std::uint32_t shift_mask = (1U << shift_bits) - 1;

    std::uint32_t room_ = 0;
    std::uint32_t bits_ = 0;
};
static_assert(sizeof(SegmentHeader) == 24);

bool list_owns(const SegmentHeader* list, const void* block) noexcept;
std::size_t list_size(const SegmentHeader* list) noexcept;

}  // namespace varena::detail
