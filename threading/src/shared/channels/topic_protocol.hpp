#pragma once

#include "shared/channels/handover.hpp"
#include "shared/channels/topic_retention.hpp"

namespace varena::detail::shared {

/// Sending to a topic, subscribing and reading. A sender enters a slot into the ring, and each
/// subscriber follows that with a cursor of its own. `TopicRetention` tells when a slot is freed.
///
/// In a topic that waits, no cursor is more than the capacity behind the end, or one more for a
/// subscriber that has just come. In one that drops, a reader may be overtaken at any moment, and
/// finds that out after it has set its pin.
template <WordLike W>
class TopicProtocol {
public:
    struct Reading {
        std::size_t slot;
        std::uint64_t missed;  ///< The messages that were dropped before it.
    };

    explicit TopicProtocol(const ChannelView<W>& channel) noexcept
        : channel_(channel), ring_(channel), slots_(channel), retention_(channel) {}

    [[nodiscard]] const TopicRetention<W>& retention() const noexcept { return retention_; }

    // For senders.

    /// Whether a message at `position` would have no subscriber fall more than the capacity behind.
    /// `known_floor` is the caller's own note of a position that no cursor will ever be below.
    [[nodiscard]] bool has_room(std::uint64_t position, std::uint64_t& known_floor) const noexcept {
        if (retention_.drops() || position < known_floor + channel_.capacity) return true;
        const std::uint64_t oldest = position - channel_.capacity;
        W& slowest = channel_.counters->slowest;
        if (retention_.cursor_of(slowest.load() % channel_.subscribers.size()) <= oldest)
            return false;
        std::uint64_t lowest = position - channel_.history;
        for (std::size_t index = 0, end = retention_.subscribers_end(); index != end; ++index) {
            const std::uint64_t cursor = retention_.cursor_of(index);
            if (cursor <= oldest) {
                slowest.store(index, released);
                return false;
            }
            lowest = std::min(lowest, cursor);
        }
        known_floor = lowest;
        return true;
    }

    /// First frees the small messages that the senders have come round to.
    template <Surroundings S>
    [[nodiscard]] std::optional<std::size_t> try_claim(Owner owner, S& around) const noexcept {
        if (const std::size_t next = slots_.next(); slots_.state(next).phase() == SlotState::sent)
            retention_.free_unneeded_in(next / 64, retention_.floor(), owner, around);
        return slots_.try_claim(owner);
    }

    /// For a slot that `owner` has filled. False if there is no room, and it is still the owner's.
    template <Surroundings S>
    bool try_enter(std::size_t slot, Owner owner, S& around,
                   std::uint64_t& known_floor) const noexcept {
        const bool has_content = slots_.has_content(slot);
        std::array<std::size_t, 2> left_behind{};  // By the history, and by the capacity.
        const auto admit = [&](std::uint64_t position) {
            if (!has_room(position, known_floor)) return false;
            confirm_before_overwriting(position - ring_.first(), owner, around);
            left_behind = {ring_.slot_at(position - channel_.history),
                           ring_.slot_at(position - channel_.capacity)};
            return true;
        };
        const std::optional<std::uint64_t> position = ring_.try_enter(slot, owner, admit);
        if (!position) {
            slots_.change(slot, SlotState::filling, owner);
            return false;
        }
        if (has_content) {
            confirm(slot, SlotState::of(SlotState::ready, owner, *position), owner, around);
        } else {
            slots_[slot].state.store(SlotState::of(SlotState::sent, Owner::nobody, *position).bits,
                                     released);
        }
        if (channel_.history != 0) retention_.free_if_unneeded(left_behind[0], owner, around);
        if (retention_.drops()) retention_.free_if_unneeded(left_behind[1], owner, around);
        return true;
    }

    /// For a topic that drops, and needs bytes. Drops all messages up to the oldest that has a
    /// block or a region. False if there is no such message before the position `end`.
    template <Surroundings S>
    bool drop_for_bytes(std::uint64_t end, Owner owner, S& around) const noexcept {
        for (std::uint64_t position = retention_.floor(); position < end; ++position) {
            const std::size_t slot = ring_.slot_at(position);
            if (!slots_.has_content(slot) || slots_[slot].position.load() != position) continue;
            raise_to(channel_.counters->dropped_below, position + 1);
            retention_.free_if_unneeded(slot, owner, around);
            return true;
        }
        return false;
    }

    // For subscribers.

    template <Surroundings S>
    [[nodiscard]] std::optional<std::size_t> try_subscribe(Owner owner, S& around) const noexcept {
        for (std::size_t index = 0; index != channel_.subscribers.size(); ++index) {
            SubscriberOf<W>& subscriber = channel_.subscribers[index];
            if (subscriber.state.load() != 0) continue;
            raise_to(channel_.counters->subscribers_end, index + 1);  // So that recovery looks.
            std::uint64_t none = 0;
            if (!subscriber.state.compare_exchange_strong(
                    none, SubscriberState::of(SubscriberState::aside, owner).bits))
                continue;
            // What left the history before anyone could see this subscriber may be freed already.
            const std::uint64_t guess = retention_.history_start();
            subscriber.cursor.store(guess);
            subscriber.state.store(SubscriberState::of(SubscriberState::reading, owner).bits);
            const std::uint64_t start = retention_.history_start();
            subscriber.cursor.store(start);
            retention_.free_unneeded_between(guess, start, owner, around);
            return index;
        }
        return std::nullopt;
    }

    template <Surroundings S>
    void stop_reading(std::size_t index, Owner owner, S& around) const noexcept {
        SubscriberOf<W>& subscriber = channel_.subscribers[index];
        subscriber.state.store(SubscriberState::of(SubscriberState::aside, owner).bits);
        retention_.free_unneeded_between(subscriber.cursor.load(), ring_.end(), owner, around);
    }

    /// For a subscriber that is aside, and has no pins.
    void unsubscribe(std::size_t index) const noexcept {
        channel_.subscribers[index].state.store(0);
    }

    [[nodiscard]] bool has_unread(std::size_t index) const noexcept {
        std::uint64_t position = std::max(channel_.subscribers[index].cursor.load(),
                                          channel_.counters->dropped_below.load());
        return ring_.read(position).has_value();
    }

    /// The messages after a subscriber's cursor that have been dropped.
    [[nodiscard]] std::uint64_t lost(std::size_t index) const noexcept {
        const std::uint64_t cursor = channel_.subscribers[index].cursor.load();
        return std::max(retention_.first_kept(), cursor) - cursor;
    }

    /// Pins the next message, if there is one.
    template <Surroundings S>
    std::optional<Reading> try_read(std::size_t index, Owner owner, S& around) const noexcept {
        W& cursor = channel_.subscribers[index].cursor;
        const std::uint64_t start = cursor.load();
        for (std::uint64_t position = start;
             const std::optional<std::size_t> slot = ring_.read(position);
             position = std::max(position + 1, retention_.first_kept())) {
            fetch(*slot);
            if (retention_.drops()) slots_[*slot].holders.fetch_add(1);
            retention_.pins(index, *slot / 64).fetch_or(FreeHints<W>::bit_of(*slot));
            if (!retention_.is_dropped(position)) {
                if (slots_[*slot].position.load() == position) [[likely]] {
                    cursor.store(position + 1);
                    if (ring_.is_entered(position + fetched_ahead))
                        fetch(ring_.slot_at(position + fetched_ahead));
                    return Reading{*slot, position - start};
                }
                ring_.note_damage();
                unpin(index, *slot, owner, around);
                break;
            }
            unpin(index, *slot, owner, around);
        }
        return std::nullopt;
    }

    template <Surroundings S>
    void unpin(std::size_t index, std::size_t slot, Owner owner, S& around) const noexcept {
        retention_.pins(index, slot / 64).fetch_and(~FreeHints<W>::bit_of(slot));
        if (retention_.drops()) slots_[slot].holders.fetch_add(~std::uint64_t{0});
        retention_.free_if_unneeded(slot, owner, around);
    }

    // For anyone.

    /// Ends the subscriptions of the dead, finishes their forwarding, and drops what else they had
    /// not finished sending or freeing. False if a forwarded message found no room, so that this
    /// must be called again later.
    template <Surroundings S, std::predicate<Owner> Gone>
    bool recover(Owner owner, S& around, Gone gone) const noexcept {
        for (std::size_t index = 0; index != retention_.subscribers_end(); ++index)
            end_subscription_if(index, owner, gone);
        bool whole = true;
        for (std::size_t slot = 0; slot != slots_.size(); ++slot) {
            const Owner dead = slots_.state(slot).owner();
            if (dead == Owner::nobody || !gone(dead)) continue;
            const SlotState seen = slots_.state(slot);  // It may have got further before it died.
            if (seen.owner() != dead) continue;
            std::uint64_t known_floor = 0;
            if (seen.phase() == SlotState::ready && may_be_entered(slot)) {
                static_cast<void>(slots_.try_change(slot, seen, SlotState::sent, Owner::nobody));
            } else if (handover::try_inherit(slots_, slot, seen, owner, around) &&
                       !try_enter(slot, owner, around, known_floor)) {
                slots_.change(slot, SlotState::filling, dead);
                whole = false;
            }
        }
        retention_.free_all_unneeded(owner, around);
        return whole;
    }

    /// Whether any subscriber has a message that it has not yet received.
    [[nodiscard]] bool has_any_unread() const noexcept {
        for (std::size_t index = 0; index != retention_.subscribers_end(); ++index) {
            if (retention_.cursor_of(index) != retention_.nowhere && has_unread(index)) return true;
        }
        return false;
    }

private:
    void fetch(std::size_t slot) const noexcept {
        __builtin_prefetch(&slots_[slot]);
        __builtin_prefetch(&slots_[slot].bytes);
    }

    /// Makes an entered slot `sent`, unless another has. Its last reader may have found it ready.
    template <Surroundings S>
    void confirm(std::size_t slot, SlotState ready, Owner owner, S& around) const noexcept {
        static_cast<void>(slots_.try_change(slot, ready, SlotState::sent, Owner::nobody));
        retention_.free_if_unneeded(slot, owner, around);
    }

    /// Recovery must know whether a forwarded block was entered, and cannot tell from the ring once
    /// the cell of its position is overwritten.
    template <Surroundings S>
    void confirm_before_overwriting(std::uint64_t position, Owner owner, S& around) const noexcept {
        const std::size_t slot = ring_.slot_at(position);
        const SlotState seen = slots_.state(slot);
        if (seen.is_ready_at(position) && ring_.entry_of(slot) == Ring<W>::Entry::made &&
            slots_.has_content(slot))
            confirm(slot, seen, owner, around);
    }

    /// For a ready slot of a dead sender.
    [[nodiscard]] bool may_be_entered(std::size_t slot) const noexcept {
        const auto entry = ring_.entry_of(slot);
        return entry == Ring<W>::Entry::made || (entry == Ring<W>::Entry::overwritten &&
                                                 transit_of(slots_[slot]) != Transit::arriving);
    }

    template <std::predicate<Owner> Gone>
    void end_subscription_if(std::size_t index, Owner owner, Gone gone) const noexcept {
        SubscriberOf<W>& subscriber = channel_.subscribers[index];
        const Owner dead = SubscriberState{subscriber.state.load()}.owner();
        if (dead == Owner::nobody || !gone(dead)) return;
        SubscriberState seen{subscriber.state.load()};
        if (seen.owner() != dead ||
            !subscriber.state.compare_exchange_strong(
                seen.bits, SubscriberState::of(SubscriberState::aside, owner).bits))
            return;
        for (std::size_t word = 0; word != channel_.maybe_free.size(); ++word)
            retention_.pins(index, word).store(0);
        subscriber.held.store(0);
        unsubscribe(index);
    }

    ChannelView<W> channel_;
    Ring<W> ring_;
    Slots<W> slots_;
    TopicRetention<W> retention_;
};

}  // namespace varena::detail::shared
