#pragma once

#include <cstddef>

#include <varena/core/detail/hooks.hpp>
#include <varena/core/detail/segment_chain.hpp>
#include <varena/threading/detail/arenas/scratch_segment.hpp>

#include "heap/engine.hpp"

namespace varena::detail {

/// Chooses the segments of a `Scratch`, takes them from the engine and gives them back. A call that
/// is refused returns null. Segments are generous only while the engine `can_spare` the memory.
/// Beyond that a chain adds 32 KiB at a time, and a large block is rounded by an eighth.
///
/// A thread has 32 starters. While those are open, or cached by other threads, its next `Scratch`es
/// start small, and a task that needs over 2 KiB takes further segments.
class SegmentSupply {
public:
    explicit SegmentSupply(Engine& engine) noexcept : engine_(&engine) {}

    /// Whether the chain's next segment would have room for `size` bytes anyway, and is still
    /// small.
    [[nodiscard]] bool has_room_next(const SegmentChain& chain, std::size_t size) const noexcept;

    /// The next for a chain, in which the block did not fit.
    [[nodiscard]] SegmentHeader* for_chain(const SegmentChain& chain, std::size_t size,
                                           std::size_t align) const noexcept;

    /// One of at least `size` bytes, for the side. If it is soon filled, it may get huge pages.
    [[nodiscard]] SegmentHeader* for_side(std::size_t size, scratch_segment::Kind kind,
                                          Fill fill) const noexcept;

    /// Makes one from `for_side` at least `size` bytes long, if the memory after it is free.
    bool try_lengthen(SegmentHeader& segment, std::size_t size) const noexcept;

    void give_back(SegmentHeader& segment) const noexcept;

    /// The segment that was taken for this very block, or null.
    [[nodiscard]] SegmentHeader* taken_for(const void* block) const noexcept;

    [[nodiscard]] bool was_carved(const void* block) const noexcept {
        return engine_->runs().class_at(block) == scratch_segment::carved_class;
    }

private:
    [[nodiscard]] bool has_starter() const noexcept;
    [[nodiscard]] SegmentHeader* take(std::size_t size, scratch_segment::Kind kind,
                                      bool huge = false) const noexcept;

    Engine* engine_;
};

}  // namespace varena::detail
