#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>

#include <varena/threading/detail/service/owned_stack.hpp>
#include <varena/threading/detail/service/segment_classes.hpp>

namespace varena::detail {

/// The idle segments of one class that one thread holds.
struct alignas(cache_line) SegmentStack : OwnedStack<SegmentHeader*> {
    SegmentStack() noexcept = default;
    SegmentStack(const SegmentStack&) = delete;
    SegmentStack& operator=(const SegmentStack&) = delete;
    ~SegmentStack() { delete[] storage().data(); }

    std::size_t segment_size = 0;  ///< So that taking a segment need not read its header.

    // Written under the service's lock.
    std::atomic<std::uint32_t> drawn{0};  ///< How many came from the depot and have not gone back.
    bool reclaimed = false;               ///< It was emptied for others, and has not been missed.
    std::chrono::steady_clock::time_point
        needed_until;  ///< It was missed, and is spared till then.
};
static_assert(sizeof(SegmentStack) == cache_line);

/// All that a thread caches of one service.
struct alignas(2 * cache_line) SegmentCache {
    static constexpr std::uint8_t unset = segment_class::none;

    /// The last stays empty.
    std::array<SegmentStack, segment_class::none + 1> stacks;

    // Only the owner uses the rest.

    /// A new `Scratch` gets a segment of at least this class.
    std::uint8_t first_class = unset;
    /// The same, but `none` while memory is watched, which closes the inline path.
    std::uint8_t inline_first_class = unset;
    std::uint8_t unit_class = unset;  ///< As the depot tells it.
    /// The size to which a block last failed to grow in place.
    std::size_t outgrown_size = 0;
};

/// What the service's allocators keep in a segment's tag.
struct SegmentTag {
    std::size_t size_class = segment_class::none;
    std::size_t thread = 0;  ///< The one that took it from its cache.
    bool sparse = false;     ///< It was added to its chain for a large block.

    static SegmentTag of(const SegmentHeader& segment) noexcept {
        const std::uint32_t bits = segment.tag();
        return {bits & 0xFFU, bits >> 8U & 0xFFFFU, bits >> 24U != 0};
    }
    [[nodiscard]] std::uint32_t bits() const noexcept {
        return static_cast<std::uint32_t>(size_class | thread << 8U | std::size_t{sparse} << 24U);
    }
};

/// An idle segment's header is as the inline path expects it, which writes none of it.
inline void make_idle(SegmentHeader& segment, std::size_t size_class) noexcept {
    segment.next = nullptr;
    segment.set_tag(SegmentTag{size_class}.bits());
    segment.align_first_block(default_alignment);
}

}  // namespace varena::detail
