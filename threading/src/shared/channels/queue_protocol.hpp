#pragma once

#include "shared/channels/slots.hpp"

namespace varena::detail::shared {

/// A queue has a slot for each message that it can hold, and a message stays in its slot until it
/// is done. Receivers go through the ring in order, and one gets a message by changing its slot
/// from ready to held. A message whose holder died is taken before all others.
template <WordLike W>
class QueueProtocol {
public:
    explicit QueueProtocol(const ChannelView<W>& channel) noexcept
        : ring_(channel), slots_(channel), counters_(channel.counters) {}

    /// For a slot that `owner` has filled or received. The ring has more cells than there are
    /// slots.
    void enter(std::size_t slot, Owner owner) const noexcept {
        ring_.try_enter(slot, owner, [](std::uint64_t /*position*/) { return true; });
    }

    /// `search_from` is the caller's own place in the search for returned messages.
    [[nodiscard]] std::optional<std::size_t> try_take(Owner owner,
                                                      std::size_t& search_from) const noexcept {
        std::optional<std::size_t> slot = try_take_returned(owner, search_from);
        if (!slot) slot = try_take_next(owner);
        if (slot) slots_[*slot].attempts.store(slots_[*slot].attempts.load() + 1, released);
        return slot;
    }

    [[nodiscard]] std::size_t waiting() const noexcept {
        std::uint64_t position = head();
        while (const std::optional<std::size_t> slot = ring_.read(position)) {
            if (slots_.state(*slot).is_ready_at(position)) break;
            ++position;
        }
        std::size_t count = ring_.end() - position;
        for (std::size_t slot = has_returns() ? 0 : slots_.size(); slot != slots_.size(); ++slot) {
            if (slots_.state(slot).phase() == SlotState::returned) ++count;
        }
        return std::min(count, slots_.size());
    }

    /// Puts back what the dead held, and drops what they had not finished sending or freeing.
    template <Surroundings S, std::predicate<Owner> Gone>
    void recover(Owner owner, S& around, Gone gone) const noexcept {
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
            if (seen.phase() == SlotState::held || (ready && slots_[slot].attempts.load() != 0)) {
                static_cast<void>(
                    slots_.try_change(slot, seen, SlotState::returned, Owner::nobody));
            } else {
                slots_.seize(slot, seen, owner, around, Claim::doubtful);
            }
        }
        // Also for those that another has returned, who may be stopped or dead by now.
        counters_->returns.fetch_add(1);
    }

private:
    [[nodiscard]] std::uint64_t head() const noexcept {
        return std::max(counters_->head.load(), ring_.first());
    }
    [[nodiscard]] bool has_returns() const noexcept {
        return counters_->returns.load() != counters_->returns_taken.load();
    }

    void fetch(std::size_t slot) const noexcept {
        prefetch_for_write(&slots_[slot]);
        __builtin_prefetch(&slots_[slot].bytes);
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
                if (const std::optional<std::size_t> later = ring_.read(position += fetched_ahead))
                    fetch(*later);
                return slot;
            }
        }
        if (position != start) counters_->head.store(position, released);
        return std::nullopt;
    }

    [[nodiscard]] std::optional<std::size_t> try_take_returned(Owner owner,
                                                               std::size_t& slot) const noexcept {
        if (!has_returns()) [[likely]]
            return std::nullopt;
        const std::uint64_t returns = counters_->returns.load();
        for (std::size_t left = slots_.size(); left != 0;
             --left, slot = (slot + 1) % slots_.size()) {
            const SlotState seen = slots_.state(slot);
            if (seen.phase() == SlotState::returned &&
                slots_.try_change(slot, seen, SlotState::held, owner))
                return slot;
        }
        raise_to(counters_->returns_taken, returns);
        return std::nullopt;
    }

    Ring<W> ring_;
    Slots<W> slots_;
    CountersOf<W>* counters_;
};

}  // namespace varena::detail::shared
