#include "shared/protocol/region_slots.hpp"

#include "shared/protocol/kept_names.hpp"
#include "shared/protocol/reclaim.hpp"

namespace varena::detail::shared {
namespace {

bool try_change(const Image& image, std::size_t slot, RegionState from, RegionState to) noexcept {
    return image.region(slot).state.compare_exchange_strong(from.bits, to.bits);
}

void finish_dying(const Actor& actor, RegionId region) noexcept {
    if (is_channel(region.incarnation)) drop_orphaned_names(actor);
    free_region_blocks(actor, region.slot);
    actor.image.region(region.slot).state =
        RegionState::of(RegionState::free, region.incarnation, 0).bits;
}

}  // namespace

bool try_hold(const Actor& actor, RegionId region) noexcept {
    const Bit bit = actor.image.holder(region.slot, actor.id);
    bit.set();
    while (true) {
        const RegionState seen = actor.image.region_state(region.slot);
        if (seen.phase() != RegionState::live || seen.incarnation() != region.incarnation) break;
        if (try_change(actor.image, region.slot, seen,
                       RegionState::of(RegionState::live, region.incarnation, seen.detail() + 1))) {
            return true;
        }
    }
    bit.clear();
    return false;
}

std::optional<RegionId> try_begin(const Actor& actor, std::uint32_t slot,
                                  RegionKind kind) noexcept {
    const Bit bit = actor.image.holder(slot, actor.id);
    bit.set();
    const RegionState seen = actor.image.region_state(slot);
    const std::uint32_t incarnation = next_incarnation(seen.incarnation(), kind);
    if (seen.phase() == RegionState::free &&
        try_change(actor.image, slot, seen, RegionState::of(RegionState::live, incarnation, 0))) {
        return RegionId{slot, incarnation};
    }
    bit.clear();
    return std::nullopt;
}

void end_if_unused(const Actor& actor, std::uint32_t slot) noexcept {
    const Image& image = actor.image;
    if (!image.is_region(slot)) return;
    const RegionState seen = image.region_state(slot);
    const RegionId region{slot, seen.incarnation()};
    // Holders before names: a publisher lets go only after its name is there.
    if (seen.phase() == RegionState::live &&
        std::ranges::all_of(image.holders(slot), [](const Word& word) { return word == 0; }) &&
        !actor.names.has_name(region) &&
        try_change(image, slot, seen,
                   RegionState::of(RegionState::dying, region.incarnation, actor.id))) {
        finish_dying(actor, region);
    }
}

void abandon_regions(const Actor& actor) noexcept {
    // All slots, since the participant may have died between removing a name and ending its region.
    for (std::uint32_t slot = 1; actor.image.is_region(slot); ++slot) {
        actor.image.holder(slot, actor.id).clear();
        const RegionState seen = actor.image.region_state(slot);
        if (seen.phase() == RegionState::dying && seen.detail() == actor.id) {
            finish_dying(actor, {slot, seen.incarnation()});
        } else {
            end_if_unused(actor, slot);
        }
    }
}

}  // namespace varena::detail::shared
