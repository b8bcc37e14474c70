#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

/// The bump pointer of every arena.
///
/// The `try_` calls are the inline fast path. They fail while the cursor is closed, which it is
/// whenever memory is watched, and they leave an exact fit to the slow path, so that even an empty
/// block starts inside the arena. The `_within` calls are that slow path: the owner passes the
/// true end of its memory.
class BumpCursor {
public:
    constexpr BumpCursor() noexcept = default;

    /// Moves a cursor that has nothing in use to where [begin, top) is. Only for callers that know
    /// that memory is not watched.
    void start_unwatched(std::uintptr_t begin, std::uintptr_t top, std::uintptr_t end) noexcept {
        top_ = top;
        limit_ = end;
        origin_ = begin;
    }

    /// Leaves at least `header` bytes before the block.
    void* try_bump(std::size_t size, std::size_t align, std::size_t header = 0) noexcept {
        const std::uintptr_t block = align_up(top_ + header, align);
        std::uintptr_t end = 0;
        if (!is_power_of_two(align) || __builtin_add_overflow(block, size, &end) || end >= limit_)
            [[unlikely]] {
            return nullptr;
        }
        top_ = end;
        return not_null(pointer_to(block));
    }

    bool try_grow(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        std::uintptr_t end = 0;
        if (!is_newest(block, old_size) || new_size < old_size ||
            __builtin_add_overflow(address_of(block), new_size, &end) || end >= limit_) {
            return false;
        }
        top_ = end;
        return true;
    }

    /// Also leaves `gap` bytes before the block, unless it is the first or would then not fit.
    void* bump_within(std::uintptr_t end, std::size_t size, std::size_t align, std::size_t gap,
                      std::size_t header = 0) noexcept;

    /// Any block can shrink, and the newest can grow.
    bool resize_within(std::uintptr_t end, void* block, std::size_t old_size,
                       std::size_t new_size) noexcept;

    /// The newest block's space is reused at once, and that of others when the cursor is rewound.
    /// Returns whether it was the newest.
    bool release(void* block, std::size_t size) noexcept {
        const bool newest = is_newest(block, size);
        if (closed()) [[unlikely]] {
            release_watched(block, size);
        } else if (newest) {
            set_top(address_of(block));
        }
        return newest;
    }

    /// `top` is an earlier top within the same memory.
    void rewind(std::uintptr_t top) noexcept {
        if (closed()) [[unlikely]]
            mark_freed_from(top);
        set_top(top);
    }

    /// Continues in other memory, with `used` bytes counted as in use.
    void move_to(std::uintptr_t top, std::uintptr_t end, std::size_t used) noexcept;

    /// The memory now ends at `end`.
    void set_end(std::uintptr_t end) noexcept { limit_ = closed() ? 0 : end; }

    /// Changes the count of bytes in use, for blocks that lie outside the cursor's memory.
    void set_used(std::size_t used) noexcept {
        peak_ = peak();
        origin_ = top_ - used;
    }

    /// Returns the peak, and starts a new one from what is in use.
    std::size_t take_peak() noexcept { return std::max(std::exchange(peak_, 0), used()); }

    [[nodiscard]] bool is_newest(const void* block, std::size_t size) const noexcept {
        return address_of(block) + size == top_;
    }
    [[nodiscard]] bool closed() const noexcept { return limit_ == 0; }
    [[nodiscard]] std::uintptr_t top() const noexcept { return top_; }
    [[nodiscard]] std::size_t used() const noexcept { return top_ - origin_; }
    [[nodiscard]] std::size_t peak() const noexcept { return std::max(peak_, used()); }

private:
    // The peak is noted only when the top falls, which keeps it off the allocation path.
    void set_top(std::uintptr_t top) noexcept {
        peak_ = peak();
        top_ = top;
    }
    void release_watched(void* block, std::size_t size) noexcept;
    void mark_freed_from(std::uintptr_t top) const noexcept;

    std::uintptr_t top_ = 0;
    std::uintptr_t limit_ = 0;
    std::uintptr_t origin_ = 0;  // Where the top would be if nothing were in use.
    std::size_t peak_ = 0;
};

}  // namespace varena::detail
