#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/address.hpp>
#include <varena/core/detail/annotations.hpp>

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
        top_ = top + bias;
        limit_ = end + bias;
        origin_ = begin;
    }

    /// Leaves the memory without marking any of it, and keeps only the peak.
    void abandon() noexcept {
        peak_ = peak();
        top_ = bias;
        limit_ = origin_ = 0;
    }

    /// Leaves at least `header` bytes before the block.
    [[gnu::always_inline]] void* try_bump(std::size_t size, std::size_t align,
                                          std::size_t header = 0) noexcept {
        const std::uintptr_t block = align_up(top() + header, align);
        const std::uintptr_t next = block + (size + bias);
        if (!is_power_of_two(align) || could_wrap(size) || align > max_request) [[unlikely]]
            return nullptr;
        // Not [[unlikely]]: a new Scratch is sure to fail here, and GCC would then take all the
        // code that leads to it for cold.
        if (__builtin_expect(next >= limit_, 0)) return nullptr;
        top_ = next;
        // The compilers know that a step back from a pointer is never null, and drop the caller's
        // test. In a loop, `not_null` does not get them to.
        return pointer_to<std::byte>(block + bias) - bias;
    }

    bool try_grow(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        const std::uintptr_t next = address_of(block) + new_size + bias;
        if (!is_newest(block, old_size) || new_size < old_size || could_wrap(new_size) ||
            next >= limit_) {
            return false;
        }
        top_ = next;
        return true;
    }

    bool try_release(void* block, std::size_t size) noexcept {
        if (!is_newest(block, size) || closed()) [[unlikely]]
            return false;
        set_top(address_of(block));
        return true;
    }

    /// Also leaves `gap` bytes before the block, unless it is the first or would then not fit.
    void* bump_within(std::uintptr_t end, std::size_t size, std::size_t align, std::size_t gap,
                      std::size_t header = 0) noexcept;

    /// Any block can shrink, and the newest can grow.
    bool resize_within(std::uintptr_t end, void* block, std::size_t old_size,
                       std::size_t new_size) noexcept;

    /// The newest block's space is reused at once, and that of others when the cursor is rewound.
    void release(void* block, std::size_t size) noexcept {
        if (!try_release(block, size) && closed()) [[unlikely]]
            release_watched(block, size);
    }

    /// `to` is an earlier top within the same memory.
    void rewind(std::uintptr_t to) noexcept {
        if (closed()) [[unlikely]]
            mark_freed_from(to);
        set_top(to);
    }

    /// Continues at `to` in other memory, with `used` bytes counted as in use.
    void move_to(std::uintptr_t to, std::uintptr_t end, std::size_t used) noexcept {
        set_top(to);
        origin_ = to - used;
        limit_ = end == 0 || (closed() && annotate::watched()) ? 0 : end + bias;
    }

    /// The memory now ends at `end`.
    void set_end(std::uintptr_t end) noexcept { limit_ = closed() ? 0 : end + bias; }

    /// Sends all calls to the slow path, until the cursor is moved.
    void close() noexcept { limit_ = 0; }

    /// Changes the count of bytes in use, for blocks that lie outside the cursor's memory.
    void set_used(std::size_t used) noexcept {
        peak_ = peak();
        origin_ = top() - used;
    }

    /// Returns the peak, and starts a new one from what is in use.
    std::size_t take_peak() noexcept { return std::max(std::exchange(peak_, 0), used()); }

    [[nodiscard]] bool is_newest(const void* block, std::size_t size) const noexcept {
        return address_of(block) + size == top();
    }
    [[nodiscard]] bool closed() const noexcept { return limit_ == 0; }
    [[nodiscard]] std::uintptr_t top() const noexcept { return top_ - bias; }
    [[nodiscard]] std::size_t used() const noexcept { return top() - origin_; }
    [[nodiscard]] std::size_t peak() const noexcept { return std::max(peak_, used()); }

private:
    // Added to the top and the limit. Aligning the top is then a single instruction, and a run of
    // blocks waits two cycles for each instead of three.
    static constexpr std::uintptr_t bias = default_alignment - 1;

    // The compiler drops this for a size that is constant, or has 32 bits.
    static bool could_wrap(std::size_t size) noexcept {
        return static_cast<std::ptrdiff_t>(size) < 0;
    }

    // The peak is noted only when the top falls, which keeps it off the allocation path.
    void set_top(std::uintptr_t to) noexcept {
        peak_ = peak();
        top_ = to + bias;
    }
    void release_watched(void* block, std::size_t size) noexcept;
    void mark_freed_from(std::uintptr_t from) const noexcept;

    std::uintptr_t top_ = bias;
    std::uintptr_t limit_ = 0;
    std::uintptr_t origin_ = 0;  // Where the top would be if nothing were in use.
    std::size_t peak_ = 0;
};

}  // namespace varena::detail
