#pragma once

#include "shared/channels/slots.hpp"

/// How the block of a queue's message moves on with no copy, to another channel or to a region.
///
/// The block's tag decides whose it is, and one compare-and-swap changes that. Before it, the
/// holder marks its slot as `leaving`, and then the slot that it fills in the other channel as
/// `arriving`. Each of the two has the tag that the block bears while it is that slot's. So after a
/// death each channel recovers alone: the slot whose tag the block has is delivered, and the other
/// is cleared.
///
/// The arriving tag is one generation on. If the block stays, it skips that generation, or else the
/// slot of a dead sender would claim it after a later try.
namespace varena::detail::shared::handover {

/// Whether the block that a slot tells of bears the slot's tag.
template <WordLike W, Surroundings S>
bool has_block(const Slots<W>& slots, std::size_t slot, S& around) noexcept {
    const auto* tag = around.tag_at(slot);
    return tag != nullptr && tag->load() == slots[slot].tag.load();
}

/// Whether the holder of a slot may have given its block away, so that `try_keep` must tell.
template <WordLike W>
bool is_unsettled(const SlotOf<W>& slot) noexcept {
    return transit_of(slot) >= Transit::leaving;
}

/// For the owner of a slot that is unsettled. False if the block has gone. It can be repeated.
template <WordLike W, Surroundings S>
bool try_keep(const Slots<W>& slots, std::size_t slot, S& around) noexcept {
    auto* tag = around.tag_at(slot);
    if (tag == nullptr ||
        (transit_of(slots[slot]) == Transit::leaving && !has_block(slots, slot, around)))
        return false;
    set_transit(slots[slot], Transit::renewing);
    const auto old = static_cast<std::uint32_t>(slots[slot].tag.load());
    const std::uint32_t fresh = next_tag(next_tag(old, region_of(old)), region_of(old));
    tag->store(fresh);
    slots[slot].tag.store(fresh, released);
    set_transit(slots[slot], Transit::none);
    return true;
}

/// For the holder of a leaving slot, whose block has arrived in a slot that cannot be entered.
template <WordLike W, Surroundings S>
void call_back(const Slots<W>& slots, std::size_t slot, S& around) noexcept {
    around.tag_at(slot)->store(static_cast<std::uint32_t>(slots[slot].tag.load()));
    static_cast<void>(try_keep(slots, slot, around));
}

/// Takes over a dead sender's slot that is in `seen`, and not entered. True if a forwarded block
/// has arrived in it, and `owner` must now enter it. Any other is cleared.
template <WordLike W, Surroundings S>
bool try_inherit(const Slots<W>& slots, std::size_t slot, SlotState seen, Owner owner,
                 S& around) noexcept {
    if (seen.phase() != SlotState::clearing && transit_of(slots[slot]) == Transit::arriving &&
        has_block(slots, slot, around))
        return slots.try_change(slot, seen, SlotState::filling, owner);
    slots.seize(slot, seen, owner, around, Claim::doubtful);
    return false;
}

}  // namespace varena::detail::shared::handover
