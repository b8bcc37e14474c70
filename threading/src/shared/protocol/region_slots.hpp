#pragma once

#include <optional>

#include "shared/format/channel_layout.hpp"
#include "shared/protocol/actor.hpp"

/// The life of a region. A holder sets its bit and then changes the region's state word. Whoever
/// ends a region reads that word, finds no bit and no name, and then swaps the word. So one of the
/// two always fails.
///
/// After a participant has cleared its bit, for whatever reason, it calls `end_if_unused`.
namespace varena::detail::shared {

inline bool is_live(const Image& image, RegionId region) noexcept {
    const RegionState state = image.region_state(region.slot);
    return state.phase() == RegionState::live && state.incarnation() == region.incarnation;
}

/// Whether it is a channel with `remove_when_unused`. Its name is weak: it does not keep the
/// region, and is removed by whoever finds that dying.
inline bool has_weak_name(const Image& image, RegionId region) noexcept {
    return is_channel(region.incarnation) && image.is_region(region.slot) &&
           image.region_state(region.slot).incarnation() == region.incarnation &&
           image.region(region.slot).named != region.incarnation;
}

/// Sets the actor's bit, which must be clear. On failure it is clear again.
bool try_hold(const Actor& actor, RegionId region) noexcept;

/// Begins a region in a slot that is free, with the actor's bit set. On failure the bit is clear.
std::optional<RegionId> try_begin(const Actor& actor, std::uint32_t slot, RegionKind kind) noexcept;

/// Ends a region that has no holder and no name, and frees its blocks.
void end_if_unused(const Actor& actor, std::uint32_t slot) noexcept;

/// Lets go of all regions in a dead participant's name, and finishes those that it was ending.
void abandon_regions(const Actor& actor) noexcept;

}  // namespace varena::detail::shared
