#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/linear_allocator.hpp>

namespace varena {

/// Two stacks that grow toward each other in one buffer, with no header on a block. They can use
/// the last byte between them, and never cross. For one thread at a time.
class DoubleStackAllocator {
public:
    using Options = BufferOptions;
    static constexpr const char* name = "DoubleStackAllocator";

    /// One of the two stacks. Its `deallocate` does nothing: space returns with `rewind`.
    template <bool Upper>
    class Side : public detail::AllocatorBase<Side<Upper>, detail::Destruction::never> {
    public:
        static constexpr const char* name = DoubleStackAllocator::name;

        Side(const Side&) = delete;
        Side& operator=(const Side&) = delete;

        [[nodiscard]] void* try_allocate(std::size_t size,
                                         std::size_t align = default_alignment) noexcept {
            return Upper ? both_->allocate_upper(size, align) : lower().try_allocate(size, align);
        }
        void deallocate(void* /*block*/, std::size_t /*size*/ = 0,
                        std::size_t /*align*/ = default_alignment) noexcept {}
        bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
            if (Upper) return new_size <= old_size;
            both_->note_peak();
            return lower().try_resize(block, old_size, new_size);
        }

        [[nodiscard]] Marker marker() const noexcept {
            return Upper ? both_->upper_marker() : lower().marker();
        }
        void rewind(const Marker& to) noexcept {
            both_->note_peak();
            Upper ? both_->rewind_upper(to) : lower().rewind_as(name, to);
        }
        void reset() noexcept {
            both_->note_peak();
            Upper ? both_->reset_upper() : lower().reset();
        }

        [[nodiscard]] bool owns(const void* block) const noexcept {
            return lower().owns(block) && (detail::address_of(block) >= lower().end_) == Upper;
        }

        /// `used` and `peak` are this side's.
        [[nodiscard]] Stats stats() const noexcept {
            const std::size_t used = both_->upper_used();
            return Upper ? lower().buffer_.stats(used, std::max(used, both_->upper_peak_))
                         : lower().stats();
        }

    private:
        friend DoubleStackAllocator;
        friend detail::Hooks;

        static constexpr detail::Reclaims reclaims = detail::Reclaims::nothing;
        detail::NestedLedger& container_ledger() noexcept {
            return Upper ? both_->upper_markers_.ledger() : lower().container_ledger();
        }

        explicit Side(DoubleStackAllocator& both) noexcept : both_(&both) {}
        [[nodiscard]] LinearAllocator& lower() const noexcept { return both_->linear_; }

        DoubleStackAllocator* both_;
    };
    using Lower = Side<false>;
    using Upper = Side<true>;

    /// `buffer` may have any size and alignment, and must outlive the allocator.
    explicit DoubleStackAllocator(std::span<std::byte> buffer, const Options& options = {}) noexcept
        : linear_(buffer, options) {}

    DoubleStackAllocator(DoubleStackAllocator&& other) noexcept
        : linear_(std::move(other.linear_)),
          upper_markers_(std::move(other.upper_markers_)),
          upper_peak_(std::exchange(other.upper_peak_, 0)),
          peak_(std::exchange(other.peak_, 0)) {}

    DoubleStackAllocator& operator=(DoubleStackAllocator&& other) noexcept {
        detail::move_assign(*this, other, linear_.container_ledger(), upper_markers_.ledger());
        return *this;
    }

    Lower& lower() noexcept { return lower_; }
    Upper& upper() noexcept { return upper_; }

    /// Frees both sides.
    void reset() noexcept {
        lower_.reset();
        upper_.reset();
    }

    [[nodiscard]] bool owns(const void* block) const noexcept { return linear_.owns(block); }
    [[nodiscard]] Stats stats() const noexcept {
        const std::size_t used = linear_.cursor_.used() + upper_used();
        return linear_.buffer_.stats(used, std::max(peak_, used));
    }

private:
    void* allocate_upper(std::size_t size, std::size_t align) noexcept {
        if (!linear_.cursor_.closed()) [[likely]] {
            if (void* block = try_push_upper(size, align, 0)) return block;
        }
        return allocate_upper_slow(size, align);
    }

    // An empty block takes a byte, so that it lies inside the buffer.
    void* try_push_upper(std::size_t size, std::size_t align, std::size_t gap) noexcept {
        const std::size_t extent = detail::saturating_add(std::max<std::size_t>(size, 1), gap);
        const std::uintptr_t floor = linear_.cursor_.top();
        const std::uintptr_t block = detail::align_down(linear_.end_ - extent, align);
        if (!detail::is_power_of_two(align) || extent > linear_.end_ - floor || block < floor) {
            return nullptr;
        }
        set_boundary(block);
        return detail::pointer_to(block);
    }

    void set_boundary(std::uintptr_t boundary) noexcept {
        linear_.end_ = boundary;
        linear_.cursor_.set_end(boundary);
    }

    [[nodiscard]] std::size_t upper_used() const noexcept {
        return linear_.buffer_.end() - linear_.end_;
    }
    [[nodiscard]] std::uintptr_t upper_identity() const noexcept {
        return linear_.buffer_.identity() ^ (1ULL << 63U);
    }
    [[nodiscard]] Marker upper_marker() const noexcept {
        return upper_markers_.make(upper_identity(), upper_used());
    }
    void note_peak() noexcept { peak_ = stats().peak; }

    void* allocate_upper_slow(std::size_t size, std::size_t align) noexcept;
    void rewind_upper(const Marker& to) noexcept;
    void reset_upper() noexcept;
    void free_upper(std::size_t keep) noexcept;

    LinearAllocator linear_;  // The lower stack. Its end is the top of the upper one.
    detail::Markers upper_markers_;
    std::size_t upper_peak_ = 0;
    std::size_t peak_ = 0;
    Lower lower_{*this};
    Upper upper_{*this};
};

}  // namespace varena
