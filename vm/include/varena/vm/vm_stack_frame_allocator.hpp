#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/bump_cursor.hpp>
#include <varena/core/detail/spike_decay.hpp>
#include <varena/core/detail/stack_frame.hpp>
#include <varena/core/stats.hpp>
#include <varena/vm/detail/density_watch.hpp>
#include <varena/vm/segment.hpp>

namespace varena {

struct VmStackFrameOptions {
    /// The address space to reserve, and so the most that can be allocated.
    std::size_t reserve = 16_GiB;
    /// The first and smallest commit. Later ones double what is committed, by up to 32 MiB.
    std::size_t commit_step = 64_KiB;
    /// A spike's pages go back after this many outermost frames without another, or `unlimited`.
    std::size_t decay_frames = 64;
    bool huge_pages = false;  ///< See `SegmentOptions`.
    bool prefault = false;    ///< See `SegmentOptions`.
    /// After this many bytes of small blocks in a row it goes on in huge pages, or `unlimited`.
    std::size_t huge_after = 2_MiB;
};

/// Nested frames in one contiguous reservation that is committed on demand. The newest block can
/// grow to the end of the reservation without moving. For one thread at a time.
class VmStackFrameAllocator
    : public detail::AllocatorBase<VmStackFrameAllocator, detail::Destruction::never> {
public:
    using Options = VmStackFrameOptions;
    using Frame = detail::StackFrame<VmStackFrameAllocator, std::uintptr_t>;
    static constexpr const char* name = "VmStackFrameAllocator";

    VmStackFrameAllocator() : VmStackFrameAllocator(Options{}) {}
    explicit VmStackFrameAllocator(const Options& options);

    /// Moving or destroying the allocator while a frame is open is misuse.
    VmStackFrameAllocator(VmStackFrameAllocator&& other) noexcept;
    VmStackFrameAllocator& operator=(VmStackFrameAllocator&& other) noexcept;
    ~VmStackFrameAllocator();

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (void* block = cursor_.try_bump(size, align)) return block;
        return allocate_slow(size, align);
    }

    /// The newest block's space is reused at once, and that of others when their frame is popped.
    void deallocate(void* block, std::size_t size,
                    std::size_t /*align*/ = default_alignment) noexcept {
        if (!cursor_.try_release(block, size) && cursor_.closed()) [[unlikely]]
            deallocate_watched(block, size);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return cursor_.try_grow(block, old_size, new_size) ||
               resize_slow(block, old_size, new_size);
    }

    Frame push_frame() noexcept { return {*this, cursor_.top(), ++open_frames_}; }
    [[nodiscard]] std::size_t open_frames() const noexcept { return open_frames_; }

    /// Frees every block, and counts as an outermost frame. No frame may be open.
    void reset() noexcept;

    /// Returns committed pages above the top to the system, keeping `keep` bytes of them warm.
    /// Live blocks are untouched. Returns the number of bytes released.
    std::size_t trim(std::size_t keep = 0) noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept {
        return detail::contains({segment_.data(), segment_.reserved()}, block);
    }
    [[nodiscard]] Stats stats() const noexcept;

private:
    friend Frame;
    friend detail::Hooks;

    static constexpr detail::Reclaims reclaims = detail::Reclaims::the_top;
    detail::NestedLedger& container_ledger() noexcept { return ledger_; }
    [[nodiscard]] detail::NestedLedger::Range kept_below(std::uintptr_t top) const noexcept {
        return {begin(), top};
    }

    void pop_frame(std::uintptr_t top) noexcept {
        // The top is below the mark if the frame freed a block that is older than itself.
        cursor_.rewind(std::min(top, cursor_.top()));
        if (--open_frames_ == 0) end_outermost_frame();
    }

    void end_outermost_frame() noexcept {
        const std::size_t used = cursor_.take_peak();
        peak_ = std::max(peak_, used);
        if (decay_.end_frame(used) != 0) [[unlikely]]
            decommit_from(decay_.level() + commit_step_);
    }

    void* allocate_slow(std::size_t size, std::size_t align) noexcept;
    void deallocate_watched(void* block, std::size_t size) noexcept;
    bool resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept;
    bool make_room(std::size_t block_size, std::size_t top) noexcept;
    bool commit_to(std::size_t size, std::size_t wanted) noexcept;
    std::size_t decommit_from(std::size_t size) noexcept;
    [[nodiscard]] std::uintptr_t begin() const noexcept {
        return detail::address_of(segment_.data());
    }
    [[nodiscard]] std::uintptr_t end() const noexcept {
        return begin() + std::min(segment_.committed(), density_.horizon());
    }

    detail::BumpCursor cursor_;
    std::size_t open_frames_ = 0;
    detail::NestedLedger ledger_;
    std::size_t peak_ = 0;  // Of the outermost frames that have ended.
    detail::SpikeDecay decay_;
    std::size_t commit_step_;
    detail::DensityWatch density_;
    Segment segment_;
};

}  // namespace varena
