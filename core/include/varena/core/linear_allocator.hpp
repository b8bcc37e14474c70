#pragma once

#include <cstddef>
#include <span>
#include <utility>

#include <varena/core/buffer_options.hpp>
#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/borrowed_buffer.hpp>
#include <varena/core/detail/markers.hpp>
#include <varena/core/marker.hpp>

namespace varena {

/// Bumps through a buffer, with no header on a block. For one thread at a time.
class LinearAllocator : public detail::AllocatorBase<LinearAllocator, detail::Destruction::never> {
public:
    using Options = BufferOptions;
    static constexpr const char* name = "LinearAllocator";

    /// `buffer` may have any size and alignment, and must outlive the allocator.
    explicit LinearAllocator(std::span<std::byte> buffer, const Options& options = {}) noexcept
        : buffer_(buffer), cursor_(buffer_.make_cursor()), end_(buffer_.end()), options_(options) {}

    LinearAllocator(LinearAllocator&& other) noexcept
        : buffer_(std::move(other.buffer_)),
          cursor_(std::exchange(other.cursor_, {})),
          end_(std::exchange(other.end_, 0)),
          options_(other.options_),
          markers_(std::move(other.markers_)) {}

    LinearAllocator& operator=(LinearAllocator&& other) noexcept {
        detail::move_assign(*this, other, container_ledger());
        return *this;
    }

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (void* block = cursor_.try_bump(size, align)) return block;
        return buffer_.bump(name, cursor_, end_, size, align, options_.redzones);
    }

    /// Does nothing: space returns with `reset` or `rewind`.
    void deallocate(void* /*block*/, std::size_t /*size*/ = 0,
                    std::size_t /*align*/ = default_alignment) noexcept {}

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        if (cursor_.try_grow(block, old_size, new_size)) return true;
        const bool resized = cursor_.resize_within(end_, block, old_size, new_size);
        markers_.note_top(cursor_.used());
        return resized;
    }

    [[nodiscard]] Marker marker() const noexcept {
        return markers_.make(buffer_.identity(), cursor_.used());
    }

    /// Frees all blocks that came after the marker.
    void rewind(const Marker& to) noexcept { rewind_as(name, to); }

    void reset() noexcept {
        cursor_.rewind(buffer_.begin());
        markers_.note_reset();
    }

    [[nodiscard]] bool owns(const void* block) const noexcept { return buffer_.owns(block); }
    [[nodiscard]] Stats stats() const noexcept {
        return buffer_.stats(cursor_.used(), cursor_.peak());
    }

private:
    friend class DoubleStackAllocator;
    friend detail::Hooks;

    static constexpr detail::Reclaims reclaims = detail::Reclaims::nothing;
    detail::NestedLedger& container_ledger() noexcept { return markers_.ledger(); }

    void rewind_as(const char* who, const Marker& to) noexcept {
        if (markers_.is_stale(to, buffer_.identity(), cursor_.used()))
            return detail::misuse(MisuseKind::stale_marker, who, this);
        const std::size_t top = markers_.target(to, cursor_.used());
        cursor_.rewind(buffer_.begin() + top);
        markers_.note_rewind(to, top, {buffer_.begin(), buffer_.begin() + top}, who);
    }

    detail::BorrowedBuffer buffer_;
    detail::BumpCursor cursor_;
    std::uintptr_t end_;  // A double stack lowers it as its upper side grows.
    Options options_;
    detail::Markers markers_;
};

}  // namespace varena
