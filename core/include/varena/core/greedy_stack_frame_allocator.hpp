#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/segment_chain.hpp>
#include <varena/core/detail/segment_tree.hpp>
#include <varena/core/detail/stack_frame.hpp>
#include <varena/core/stats.hpp>

namespace varena {

struct GreedyStackFrameOptions {
    /// The least that is asked of the source at a time. At least 64.
    std::size_t segment_size = 64_KiB;
    /// When a pop leaves more idle bytes than this, segments go back until half of it is left.
    std::size_t max_slack = unlimited;
};

/// Nested frames over a chain of segments. It tries the live segment, then the segments that it
/// has kept, then the source. For one thread at a time.
class GreedyStackFrameAllocator
    : public detail::AllocatorBase<GreedyStackFrameAllocator, detail::Destruction::never> {
public:
    using Options = GreedyStackFrameOptions;
    using Frame = detail::StackFrame<GreedyStackFrameAllocator, detail::SegmentChain::Mark>;
    static constexpr const char* name = "GreedyStackFrameAllocator";

    /// `source` must outlive the allocator. Nothing is leased until the first allocation.
    template <SegmentSource Source>
    explicit GreedyStackFrameAllocator(Source& source, const Options& options = {})
        : GreedyStackFrameAllocator(AnySource::of(source), options) {}

    /// Moving or destroying the allocator while a frame is open is misuse.
    GreedyStackFrameAllocator(GreedyStackFrameAllocator&& other) noexcept;
    GreedyStackFrameAllocator& operator=(GreedyStackFrameAllocator&& other) noexcept;
    ~GreedyStackFrameAllocator();

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (void* block = hot_.chain.cursor().try_bump(size, align)) return block;
        return allocate_slow(size, align);
    }

    /// The newest block's space is reused at once, and that of others when their frame is popped.
    void deallocate(void* block, std::size_t size,
                    std::size_t /*align*/ = default_alignment) noexcept {
        if (!hot_.chain.try_release(block, size)) [[unlikely]]
            deallocate_slow(block, size);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return hot_.chain.try_resize(block, old_size, new_size, frame_tag());
    }

    Frame push_frame() noexcept { return {*this, hot_.chain.mark(), ++hot_.open_frames}; }
    [[nodiscard]] std::size_t open_frames() const noexcept { return hot_.open_frames; }

    /// Frees every block. No frame may be open.
    void reset() noexcept;

    /// Lends the allocator the caller's memory, at any alignment, until it is destroyed. It is
    /// never given to the source. Throws `std::invalid_argument` if it is under 64 bytes.
    void add_segment(std::span<std::byte> buffer);

    /// Returns idle segments to the source, keeping at most `keep` bytes of them. Returns the
    /// number of bytes released.
    std::size_t trim(std::size_t keep = 0) noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept { return hot_.chain.owns(block); }
    [[nodiscard]] Stats stats() const noexcept;

    /// The bytes left unused at the ends of segments, because the next request did not fit.
    [[nodiscard]] std::size_t wasted() const noexcept { return hot_.chain.wasted(); }

private:
    friend Frame;
    friend detail::Hooks;

    static constexpr detail::Reclaims reclaims = detail::Reclaims::the_top;
    detail::NestedLedger& container_ledger() noexcept { return ledger_; }
    static detail::NestedLedger::Range kept_below(const detail::SegmentChain::Mark& mark) noexcept {
        return {detail::address_of(mark.live), mark.top};
    }

    struct AnySource {
        void* source;
        std::span<std::byte> (*try_lease)(void*, std::size_t) noexcept;
        void (*release)(void*, std::span<std::byte>) noexcept;

        template <SegmentSource S>
        static AnySource of(S& source) noexcept {
            return {
                &source,
                [](void* s, std::size_t n) noexcept { return static_cast<S*>(s)->try_lease(n); },
                [](void* s, std::span<std::byte> m) noexcept { static_cast<S*>(s)->release(m); }};
        }
    };

    struct alignas(detail::cache_line) Hot {
        detail::SegmentChain chain;
        std::size_t open_frames = 0;
    };
    static_assert(sizeof(Hot) == detail::cache_line);

    GreedyStackFrameAllocator(const AnySource& source, const Options& options);

    void pop_frame(const detail::SegmentChain::Mark& mark) noexcept {
        --hot_.open_frames;
        if (detail::SegmentHeader* popped = hot_.chain.rewind(mark)) keep_idle(popped);
    }

    /// A segment's tag is twice the depth of the frame that added it, plus 1 if it is the source's.
    /// This is the lowest that the innermost frame may give up early. At depths that a tag cannot
    /// hold, it gives up none.
    [[nodiscard]] std::uint32_t frame_tag() const noexcept {
        return static_cast<std::uint32_t>(
            std::min<std::size_t>(2 * hot_.open_frames, detail::SegmentHeader::max_tag + 1));
    }

    void* allocate_slow(std::size_t size, std::size_t align) noexcept;
    void deallocate_slow(void* block, std::size_t size) noexcept;
    detail::SegmentHeader* take_idle(std::size_t size, std::size_t align) noexcept;
    detail::SegmentHeader* lease(std::size_t size) noexcept;
    void keep_idle(detail::SegmentHeader* list) noexcept;

    Hot hot_;
    detail::NestedLedger ledger_;
    AnySource source_;
    Options options_;
    detail::SegmentTree idle_leased_;  // From the source.
    detail::SegmentTree idle_lent_;    // From `add_segment`.
};

}  // namespace varena
