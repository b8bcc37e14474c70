#pragma once

#include "shared/channels/handover.hpp"
#include "shared/channels/resting.hpp"

namespace varena::detail::shared {

/// A queue has a slot for each message that it can hold, and a message stays in its slot until it
/// is done. Receivers go through the ring in order, and one gets a message by changing its slot
/// from ready to held. Messages that have gone back to their places are taken before all others.
///
/// A receiver counts a failure as soon as it has taken a message, and takes that back if it ends
/// the message in another way. So a death needs no write but the one change of state, and is
/// counted once however many recover from it, or die while they do.
template <WordLike W>
class QueueProtocol {
public:
    explicit QueueProtocol(const ChannelView<W>& channel) noexcept
        : ring_(channel),
          slots_(channel),
          log_(channel),
          counters_(channel.counters),
          max_failures_(std::min<std::uint64_t>(channel.max_failures, ~0U)) {}

    /// For a slot that `owner` has filled. The ring has more cells than there are slots, so this
    /// fails only if it is damaged.
    [[nodiscard]] bool try_enter(std::size_t slot, Owner owner) const noexcept {
        return ring_.try_enter(slot, owner, [](std::uint64_t /*position*/) { return true; })
            .has_value();
    }

    [[nodiscard]] bool may_have_message() const noexcept {
        std::uint64_t position = head();
        return ring_.read(position) || has_returns();
    }

    /// Whether `try_take_returned` may give something. It comes before `try_take_next`.
    [[nodiscard]] bool has_returns() const noexcept {
        return log_.count() != counters_->returns_taken.load();
    }

    [[nodiscard]] std::optional<std::size_t> try_take_returned(Owner owner,
                                                               Resting<W>& returned) const {
        const std::uint64_t announced = returned.catch_up(counters_->returns_taken.load());
        const std::optional<std::size_t> slot = returned.try_take(owner);
        if (slot) {
            change_tally(*slot, +1, +1);
        } else {
            raise_to(counters_->returns_taken, announced);
        }
        return slot;
    }

    [[nodiscard]] std::optional<std::size_t> try_take_next(Owner owner) const noexcept {
        const std::uint64_t start = head();
        std::uint64_t position = start;
        for (; const std::optional<std::size_t> slot = ring_.read(position); ++position) {
            fetch(*slot);
            const SlotState seen = slots_.state(*slot);
            if (seen.is_ready_at(position) &&
                slots_.try_change(*slot, seen, SlotState::held, owner)) {
                counters_->head.store(position + 1, released);
                const std::uint64_t later = position + fetched_ahead;
                if (ring_.is_entered(later)) fetch(ring_.slot_at(later));
                change_tally(*slot, +1, +1);
                return slot;
            }
        }
        if (position != start) counters_->head.store(position, released);
        return std::nullopt;
    }

    // These five are for the holder of a slot.

    void retry(std::size_t slot, Owner owner) const noexcept {
        change_tally(slot, 0, -1);
        enter(slot, owner);
    }

    /// As if it had not been taken.
    void put_back(std::size_t slot) const noexcept {
        change_tally(slot, -1, -1);
        static_cast<void>(lay_down(slot));
    }

    /// Counts so many failures that `lay_down`, or a death, sets the message aside.
    void give_up(std::size_t slot) const noexcept {
        slots_[slot].tally.store(Tally{tally(slot).attempts, ~0U}.bits(), released);
    }

    /// Leaves the failure counted. Returns whether the message is now set aside.
    [[nodiscard]] bool lay_down(std::size_t slot) const noexcept {
        const SlotState::Phase phase = resting_phase(slot);
        slots_.change(slot, phase, Owner::nobody);
        log_.announce(slot);
        return phase == SlotState::set_aside;
    }

    /// For a message that was set aside. It goes to the end, with no failures.
    void requeue(std::size_t slot, Owner owner) const noexcept {
        slots_[slot].tally.store(Tally{tally(slot).attempts, 0}.bits(), released);
        enter(slot, owner);
    }

    [[nodiscard]] Tally tally(std::size_t slot) const noexcept {
        return Tally::of(slots_[slot].tally.load());
    }

    [[nodiscard]] std::size_t waiting(Resting<W>& returned) const {
        std::uint64_t position = head();
        while (const std::optional<std::size_t> slot = ring_.read(position)) {
            if (slots_.state(*slot).is_ready_at(position)) break;
            ++position;
        }
        returned.catch_up(counters_->returns_taken.load());
        return std::min(ring_.end() - position + returned.count(), slots_.size());
    }

    /// Puts back what the dead held, finishes their forwarding, and drops what else they had not
    /// finished sending or freeing. Returns how many messages it has set aside.
    template <Surroundings S, std::predicate<Owner> Gone>
    std::size_t recover(Owner owner, S& around, Gone gone) const noexcept {
        std::size_t set_aside = 0;
        for (std::size_t slot = 0; slot != slots_.size(); ++slot) {
            SlotState seen = slots_.state(slot);
            if (seen.owner() == Owner::nobody || !gone(seen.owner())) continue;
            // It may have got further before it died.
            const Owner dead = seen.owner();
            seen = slots_.state(slot);
            const bool ready = seen.phase() == SlotState::ready;
            // The cell of a message that is waiting is never overwritten.
            if (seen.owner() != dead || (ready && ring_.entry_of(slot) == Ring<W>::Entry::made))
                continue;
            if (seen.phase() != SlotState::held && (!ready || tally(slot).attempts == 0)) {
                if (handover::try_inherit(slots_, slot, seen, owner, around)) enter(slot, owner);
            } else if (!handover::is_unsettled(slots_[slot]) ||
                       try_settle(slot, seen, owner, around)) {
                const SlotState::Phase phase = resting_phase(slot);
                if (slots_.try_change(slot, seen, phase, Owner::nobody) &&
                    phase == SlotState::set_aside)
                    ++set_aside;
            }
        }
        // Also for those that another has laid down, who may be stopped or dead by now.
        log_.announce(RestLog<W>::everything);
        return set_aside;
    }

private:
    void enter(std::size_t slot, Owner owner) const noexcept {
        if (!try_enter(slot, owner)) static_cast<void>(lay_down(slot));
    }

    /// For a message that a dead receiver was passing on. Makes `owner` its holder, and updates
    /// `seen`. False if another was faster, or if the block has gone.
    template <Surroundings S>
    bool try_settle(std::size_t slot, SlotState& seen, Owner owner, S& around) const noexcept {
        if (!slots_.try_change(slot, seen, SlotState::held, owner)) return false;
        seen = seen.then(SlotState::held, owner);
        if (handover::try_keep(slots_, slot, around)) return true;
        slots_.clear(slot, owner, around);
        return false;
    }

    [[nodiscard]] std::uint64_t head() const noexcept {
        return std::max(counters_->head.load(), ring_.first());
    }

    [[nodiscard]] SlotState::Phase resting_phase(std::size_t slot) const noexcept {
        return tally(slot).failures < max_failures_ ? SlotState::returned : SlotState::set_aside;
    }

    // Both counts stay at their largest value once they have reached it.
    void change_tally(std::size_t slot, int attempts, int failures) const noexcept {
        const auto plus = [](std::uint32_t count, int step) {
            return count != ~0U ? count + static_cast<std::uint32_t>(step) : count;
        };
        const Tally old = tally(slot);
        slots_[slot].tally.store(
            Tally{plus(old.attempts, attempts), plus(old.failures, failures)}.bits(), released);
    }

    void fetch(std::size_t slot) const noexcept {
        prefetch_for_write(&slots_[slot]);
        __builtin_prefetch(&slots_[slot].bytes);
    }

    Ring<W> ring_;
    Slots<W> slots_;
    RestLog<W> log_;
    CountersOf<W>* counters_;
    std::uint64_t max_failures_;
};

}  // namespace varena::detail::shared
