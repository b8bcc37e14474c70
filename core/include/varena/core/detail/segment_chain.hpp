#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include <varena/core/detail/bump_cursor.hpp>
#include <varena/core/stats.hpp>

namespace varena::detail {

/// Stands at the start of each segment in a chain.
struct SegmentHeader {
    SegmentHeader* next;
    std::size_t size;  ///< With this header.
    void* home;        ///< Tells the chain's owner where the segment goes back to.

    /// Starts a header in `memory`, and marks the rest as inaccessible.
    static SegmentHeader* create(std::span<std::byte> memory, void* home) noexcept;

    /// The size of a segment that is sure to hold the request.
    static std::size_t size_for(std::size_t size, std::size_t align) noexcept;

    [[nodiscard]] std::uintptr_t begin() const noexcept { return address_of(this + 1); }
    [[nodiscard]] std::uintptr_t end() const noexcept { return address_of(this) + size; }
    [[nodiscard]] std::span<std::byte> memory() noexcept {
        return {reinterpret_cast<std::byte*>(this), size};
    }
};
static_assert(sizeof(SegmentHeader) <= 24);

bool list_owns(const SegmentHeader* list, const void* block) noexcept;
std::size_t list_size(const SegmentHeader* list) noexcept;

/// A bump cursor over a list of segments. The owner finds the segments and takes them back.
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

    /// Starts an empty chain without a call. Only while memory is not watched.
    void start_unwatched(SegmentHeader& first) noexcept {
        cursor_ = {first.begin(), first.end()};
        live_ = &first;
    }

    BumpCursor& cursor() noexcept { return cursor_; }

    /// The slow path within the live segment.
    void* try_fit(std::size_t size, std::size_t align) noexcept;

    /// Adds a segment of at least `size_for(size, align)`, and allocates from it. Of it and the
    /// live segment, the one with more room left goes on, so that a large request wastes neither.
    void* extend(SegmentHeader& fresh, std::size_t size, std::size_t align) noexcept;

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return cursor_.try_grow(block, old_size, new_size) ||
               (live_ != nullptr && cursor_.resize_within(live_->end(), block, old_size, new_size));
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
    [[nodiscard]] Stats stats() const noexcept;

    /// The bytes left unused at the ends of the segments behind the live one.
    [[nodiscard]] std::size_t wasted() const noexcept;

private:
    SegmentHeader* unlink_since(const Mark& mark) noexcept;

    BumpCursor cursor_;
    SegmentHeader* live_ = nullptr;  // The head of the list.
};

}  // namespace varena::detail
