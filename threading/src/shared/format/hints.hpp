#pragma once

#include "shared/format/layout.hpp"

namespace varena::detail::shared {

/// The rest of the header's page. It only saves time: all zeros is valid, and so is whatever a
/// killed process leaves behind.
struct Hints {
    static constexpr std::size_t offset = sizeof(Header);

    Word room;             ///< Odd while a refusal relies on it. Whoever makes room adds 1 then.
    Word doubts;           ///< Raised when hints to free blocks may be missing, as after a death.
    Word doubts_cleared;   ///< What `doubts` was when the last search of all tags began.
    Word next_to_recycle;  ///< Where the search for empty slabs goes on.
    Word looks_earned;     ///< How far it may go, for those that it has found.
    std::atomic<std::uint32_t> room_bell;  ///< Rung when `room` becomes even.

    /// Runs that were left whole when their block was freed: the length << 32 | the head, or 0.
    alignas(64) std::array<Word, 32> idle_runs;

    /// Where to start looking for a free run, by the bit width of its length.
    std::array<std::atomic<std::uint32_t>, 27> search_starts;

    /// For each size class, how many slabs may be added although others have free blocks.
    std::array<std::atomic<std::uint32_t>, class_count> spare_slabs;

    /// Rung after a name is set, by its hash.
    std::array<std::atomic<std::uint32_t>, 32> name_bells;

    /// An arena that had format 1 may have anything here.
    std::array<std::uint8_t, most_participants + 1> unused;

    /// The last changes of names, by their number: that number / 256 << 30 | the record that was
    /// listed + 1 << 15 | the record that was dropped + 1.
    std::array<Word, 256> name_changes;
};
static_assert(Hints::offset + sizeof(Hints) <= 4_KiB);

}  // namespace varena::detail::shared
