#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/bump_cursor.hpp>
#include <varena/core/detail/segment_header.hpp>
#include <varena/core/stats.hpp>

namespace varena::detail {

/// A bump cursor over a list of segments. The owner finds the segments and takes them back.
///
/// The cursor is in the live segment, and the others lie behind it, newest first. Where a call
/// takes `least_tag`, it leaves alone the segments with a lower tag, to which a mark may refer.
class SegmentChain {
public:
    struct Mark {
        SegmentHeader* live = nullptr;
        SegmentHeader* behind = nullptr;
        std::uintptr_t top = 0;
        std::size_t used = 0;
    };

    constexpr SegmentChain() noexcept = default;
    SegmentChain(SegmentChain&& other) noexcept
        : cursor_(std::exchange(other.cursor_, {})), live_(std::exchange(other.live_, nullptr)) {}

    BumpCursor& cursor() noexcept { return cursor_; }
    [[nodiscard]] SegmentHeader* live() const noexcept { return live_; }

    /// Gives a chain without segments the one that its cursor is in already.
    void adopt(SegmentHeader& first) noexcept { live_ = &first; }

    /// Forgets all segments without marking them, and keeps only the peak.
    void abandon() noexcept {
        cursor_.abandon();
        live_ = nullptr;
    }

    /// The slow path within the live segment.
    void* try_fit(std::size_t size, std::size_t align) noexcept {
        if (live_ == nullptr || size > live_->end() - cursor_.top()) return nullptr;
        return cursor_.bump_within(live_->end(), size, align, annotate::redzone());
    }

    /// Adds a segment of at least `size_for(size, align)`, and allocates from it. Of it and the
    /// live segment, the one with more room left goes on, so that a large request wastes neither.
    /// With `alone`, the live one does, so that freeing the block frees its segment.
    void* extend(SegmentHeader& fresh, std::size_t size, std::size_t align, bool alone) noexcept;

    /// Frees a block, unless that takes `release_slow`.
    [[nodiscard]] bool try_release(void* block, std::size_t size) noexcept {
        return cursor_.try_release(block, size) || (!cursor_.closed() && can_wait(block, size));
    }

    /// Whether `release_slow` would make the block's space free at once.
    [[nodiscard]] bool can_take_back(const void* block, std::size_t size) const noexcept {
        return live_ != nullptr &&
               (cursor_.is_newest(block, size) ||
                (!can_wait(block, size) && link_behind(block, size) != nullptr));
    }

    /// Also takes back the last block of one of the newest segments. Returns the segment that this
    /// leaves empty, if any, which has then left the chain.
    [[nodiscard]] SegmentHeader* release_slow(void* block, std::size_t size,
                                              std::uint32_t least_tag = 0) noexcept;

    /// Removes the live segment if it is empty, and goes on in the one behind it.
    [[nodiscard]] SegmentHeader* drop_empty(std::uint32_t least_tag = 0) noexcept {
        const bool empty =
            live_ != nullptr && live_->tag() >= least_tag && cursor_.top() == live_->first_block();
        return empty ? drop_live() : nullptr;
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size,
                    std::uint32_t least_tag = 0) noexcept {
        return cursor_.try_grow(block, old_size, new_size) ||
               resize_slow(block, old_size, new_size, least_tag);
    }

    [[nodiscard]] Mark mark() const noexcept {
        return {live_, live_ != nullptr ? live_->next : nullptr, cursor_.top(), cursor_.used()};
    }

    /// Frees all that came after the mark. Returns the list of the segments that left the chain.
    [[nodiscard]] SegmentHeader* rewind(const Mark& mark) noexcept {
        if (live_ != mark.live || (live_ != nullptr && live_->next != mark.behind)) [[unlikely]] {
            return unlink_since(mark);
        }
        cursor_.rewind(mark.top);
        return nullptr;
    }

    /// Frees everything, and returns the list of all segments.
    [[nodiscard]] SegmentHeader* clear() noexcept { return unlink_since({}); }

    /// Empties the chain, and puts its segments in front of `list` with their blocks still live.
    void hand_over(SegmentHeader*& list) noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept { return list_owns(live_, block); }
    [[nodiscard]] std::size_t used() const noexcept { return cursor_.used(); }
    [[nodiscard]] Stats stats() const noexcept {
        const std::size_t held = list_size(live_);
        return {.used = used(), .peak = cursor_.peak(), .committed = held, .reserved = held};
    }

    /// The bytes left unused at the ends of the segments behind the live one.
    [[nodiscard]] std::size_t wasted() const noexcept;

private:
    static constexpr std::size_t worth_a_search = 4_KiB;

    // Whether a block that is not the newest may simply stay until its segment goes.
    [[nodiscard]] bool can_wait(const void* block, std::size_t size) const noexcept {
        return live_->next == nullptr ||
               (size < worth_a_search && live_->next->top() != address_of(block) + size);
    }

    [[nodiscard]] SegmentHeader** link_behind(const void* block, std::size_t size) const noexcept;
    bool resize_slow(void* block, std::size_t old_size, std::size_t new_size,
                     std::uint32_t least_tag) noexcept;
    SegmentHeader* drop_live() noexcept;
    void move_top(SegmentHeader& behind, std::uintptr_t top) noexcept;
    SegmentHeader* unlink_since(const Mark& mark) noexcept;

    BumpCursor cursor_;
    SegmentHeader* live_ = nullptr;  // The head of the list.
};

}  // namespace varena::detail
