#pragma once

#include <cstddef>

#include "arenas/chain_growth.hpp"

namespace varena::detail {

/// Which of the calling thread's cached segments a `Scratch` gets.
///
/// The first is generous, so that most tasks need no other: a whole unit, or later what this
/// thread's tasks have needed. Once some tens of those are out it is 1 KiB, and after some
/// thousands it just fits the first block.
class SegmentChoice {
public:
    SegmentChoice(ServiceAccess service, SegmentCache& own) noexcept
        : service_(service), own_(&own) {}

    /// `block` is the size with its padding, and at least 1. Null when refused.
    SegmentHeader* first(std::size_t block, const Growth& growth) noexcept;
    SegmentHeader* next(std::size_t block, const Growth& growth) noexcept;

    /// An idle segment that is larger than a growing block needs yet, or null.
    SegmentHeader* roomy(std::size_t block) noexcept;

    /// A `Scratch` has ended that needed several segments.
    void note_outgrown(std::size_t last_class) noexcept;

private:
    SegmentHeader* try_pop(std::size_t size_class) noexcept;
    SegmentHeader* take(std::size_t size_class, const Growth& growth) noexcept;
    [[nodiscard]] bool may_be_generous(std::size_t size_class) const noexcept;

    ServiceAccess service_;
    SegmentCache* own_;
};

}  // namespace varena::detail
