#pragma once

#include "shared/channels/handover.hpp"

namespace varena::detail::shared {

/// Each subscriber has a cursor in the ring, and pins the slots that it reads. A slot may be freed
/// once no subscriber will come to its position any more, and then no pin is found on it. A reader
/// sets its pin, and then moves its cursor or sees that the position was dropped. So one of the two
/// always gives way.
///
/// A block or a region is freed by whoever is last to need it. Each who might be goes through the
/// subscribers, and the slot keeps how far that got. So a message costs one pass in all. A small
/// message has nothing to free, and stays until a sender comes round to its slot.
template <WordLike W>
class TopicProtocol {
public:
    struct Reading {
        std::size_t slot;
        std::uint64_t missed;  ///< The messages that were dropped before it.
    };

    explicit TopicProtocol(const ChannelView<W>& channel) noexcept
        : channel_(channel), ring_(channel), slots_(channel) {}

    // For senders.

    /// Whether a message at `position` would have no subscriber fall more than the capacity behind.
    /// `known_floor` is the caller's own note of a position that no cursor will ever be below.
    [[nodiscard]] bool has_room(std::uint64_t position, std::uint64_t& known_floor) const noexcept {
        if (drops() || position < known_floor + channel_.capacity) return true;
        const std::uint64_t oldest = position - channel_.capacity;
        W& slowest = channel_.counters->slowest;
        if (cursor_of(slowest.load() % channel_.subscribers.size()) <= oldest) return false;
        std::uint64_t lowest = position - channel_.history;
        for (std::size_t index = 0, end = subscribers_end(); index != end; ++index) {
            const std::uint64_t cursor = cursor_of(index);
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
            free_unneeded_in(next / 64, floor(), owner, around);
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
        if (channel_.history != 0) free_if_unneeded(left_behind[0], owner, around);
        if (drops()) free_if_unneeded(left_behind[1], owner, around);
        return true;
    }

    /// For a topic that drops, and needs bytes. Drops all messages up to the oldest that has a
    /// block or a region. False if there is no such message before the position `end`.
    template <Surroundings S>
    bool drop_for_bytes(std::uint64_t end, Owner owner, S& around) const noexcept {
        for (std::uint64_t position = floor(); position < end; ++position) {
            const std::size_t slot = ring_.slot_at(position);
            if (!slots_.has_content(slot) || slots_[slot].position.load() != position) continue;
            raise_to(channel_.counters->dropped_below, position + 1);
            free_if_unneeded(slot, owner, around);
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
            const std::uint64_t guess = history_start();
            subscriber.cursor.store(guess);
            subscriber.state.store(SubscriberState::of(SubscriberState::reading, owner).bits);
            const std::uint64_t start = history_start();
            subscriber.cursor.store(start);
            free_unneeded_between(guess, start, owner, around);
            return index;
        }
        return std::nullopt;
    }

    template <Surroundings S>
    void stop_reading(std::size_t index, Owner owner, S& around) const noexcept {
        SubscriberOf<W>& subscriber = channel_.subscribers[index];
        subscriber.state.store(SubscriberState::of(SubscriberState::aside, owner).bits);
        free_unneeded_between(subscriber.cursor.load(), ring_.end(), owner, around);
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
        return std::max(first_kept(), cursor) - cursor;
    }

    /// Pins the next message, if there is one.
    template <Surroundings S>
    std::optional<Reading> try_read(std::size_t index, Owner owner, S& around) const noexcept {
        W& cursor = channel_.subscribers[index].cursor;
        const std::uint64_t start = cursor.load();
        for (std::uint64_t position = start;
             const std::optional<std::size_t> slot = ring_.read(position);
             position = std::max(position + 1, first_kept())) {
            fetch(*slot);
            if (drops()) slots_[*slot].holders.fetch_add(1);
            pins(index, *slot / 64).fetch_or(FreeHints<W>::bit_of(*slot));
            if (!is_dropped(position)) {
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
        pins(index, slot / 64).fetch_and(~FreeHints<W>::bit_of(slot));
        if (drops()) slots_[slot].holders.fetch_add(~std::uint64_t{0});
        free_if_unneeded(slot, owner, around);
    }

    // For anyone.

    template <Surroundings S>
    void free_all_unneeded(Owner owner, S& around) const noexcept {
        const std::uint64_t below = floor();
        for (std::size_t word = 0; word != channel_.maybe_free.size(); ++word)
            free_unneeded_in(word, below, owner, around);
    }

    /// Ends the subscriptions of the dead, finishes their forwarding, and drops what else they had
    /// not finished sending or freeing. False if a forwarded message found no room, so that this
    /// must be called again later.
    template <Surroundings S, std::predicate<Owner> Gone>
    bool recover(Owner owner, S& around, Gone gone) const noexcept {
        for (std::size_t index = 0; index != subscribers_end(); ++index)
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
        free_all_unneeded(owner, around);
        return whole;
    }

    /// Where a new subscriber starts.
    [[nodiscard]] std::uint64_t history_start() const noexcept {
        return std::max({ring_.end() - channel_.history, ring_.first(),
                         channel_.counters->dropped_below.load()});
    }

    /// Whether any subscriber has a message that it has not yet received.
    [[nodiscard]] bool has_any_unread() const noexcept {
        for (std::size_t index = 0; index != subscribers_end(); ++index) {
            if (cursor_of(index) != nowhere && has_unread(index)) return true;
        }
        return false;
    }

    [[nodiscard]] bool has_pinned(std::size_t index, std::size_t slot) const noexcept {
        return (pins(index, slot / 64).load() & FreeHints<W>::bit_of(slot)) != 0;
    }

    /// All that may be in use.
    [[nodiscard]] std::span<SubscriberOf<W>> subscribers() const noexcept {
        return channel_.subscribers.first(subscribers_end());
    }

private:
    static constexpr std::uint64_t nowhere = ~std::uint64_t{0};
    static constexpr unsigned index_bits = 11;

    void fetch(std::size_t slot) const noexcept {
        __builtin_prefetch(&slots_[slot]);
        __builtin_prefetch(&slots_[slot].bytes);
    }

    [[nodiscard]] bool drops() const noexcept {
        return channel_.kind == ChannelKind::topic_that_drops;
    }
    [[nodiscard]] bool is_dropped(std::uint64_t position) const noexcept {
        return drops() && (ring_.is_entered(position + channel_.capacity) ||
                           position < channel_.counters->dropped_below.load());
    }

    /// The oldest position that has not been dropped.
    [[nodiscard]] std::uint64_t first_kept() const noexcept {
        if (!drops()) return 0;
        return std::max(ring_.end() - channel_.capacity, channel_.counters->dropped_below.load());
    }

    /// No subscriber will pin a position below this any more.
    [[nodiscard]] std::uint64_t floor() const noexcept {
        std::uint64_t lowest = history_start();
        for (std::size_t index = 0, end = subscribers_end(); index != end; ++index)
            lowest = std::min(lowest, cursor_of(index));
        return std::max(lowest, first_kept());
    }

    [[nodiscard]] std::size_t subscribers_end() const noexcept {
        return std::min<std::size_t>(channel_.counters->subscribers_end.load(),
                                     channel_.subscribers.size());
    }

    /// `nowhere` for a place whose subscriber, if any, reads no more.
    [[nodiscard]] std::uint64_t cursor_of(std::size_t index) const noexcept {
        const SubscriberOf<W>& subscriber = channel_.subscribers[index];
        const bool reading =
            SubscriberState{subscriber.state.load()}.phase() == SubscriberState::reading;
        return reading ? subscriber.cursor.load() : nowhere;
    }

    [[nodiscard]] W& pins(std::size_t index, std::size_t word) const noexcept {
        return channel_.pins[index * channel_.pin_words + word];
    }

    /// Makes an entered slot `sent`, unless another has. Its last reader may have found it ready.
    template <Surroundings S>
    void confirm(std::size_t slot, SlotState ready, Owner owner, S& around) const noexcept {
        static_cast<void>(slots_.try_change(slot, ready, SlotState::sent, Owner::nobody));
        free_if_unneeded(slot, owner, around);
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
            pins(index, word).store(0);
        subscriber.held.store(0);
        unsubscribe(index);
    }

    /// For a sent message that has left the history: whether any subscriber still needs it.
    [[nodiscard]] bool is_needed(std::size_t slot, std::uint64_t position) const noexcept {
        const bool dropped = is_dropped(position);
        if (dropped && slots_[slot].holders.load() == 0) return false;
        const std::uint64_t none_passed = position << index_bits;
        const std::uint64_t noted = slots_[slot].tally.load() - none_passed;
        const std::size_t first = noted >> index_bits == 0 ? noted : 0;
        for (std::size_t index = first, end = subscribers_end(); index < end; ++index) {
            if ((dropped || cursor_of(index) > position) && !has_pinned(index, slot)) continue;
            if (index != first) slots_[slot].tally.store(none_passed + index, released);
            return true;
        }
        return false;
    }

    template <Surroundings S>
    void free_if_unneeded(std::size_t slot, Owner owner, S& around) const noexcept {
        if (!slots_.has_content(slot)) return;
        const SlotState seen = slots_.state(slot);
        const std::uint64_t position = slots_[slot].position.load();
        if (seen.bits == SlotState::of(SlotState::sent, Owner::nobody, position).bits &&
            (channel_.history == 0 || position < history_start()) && !is_needed(slot, position))
            slots_.seize(slot, seen, owner, around, Claim::sure);
    }

    /// For positions that a subscriber has just given up.
    template <Surroundings S>
    void free_unneeded_between(std::uint64_t from, std::uint64_t end, Owner owner,
                               S& around) const noexcept {
        for (from = std::max(from, first_kept()); from < end; ++from) {
            std::uint64_t position = from;
            const std::optional<std::size_t> slot = ring_.read(position);
            if (!slot || position != from) return free_all_unneeded(owner, around);
            free_if_unneeded(*slot, owner, around);
        }
    }

    /// Among the 64 slots of one word of pins. `below` is from `floor`.
    template <Surroundings S>
    void free_unneeded_in(std::size_t word, std::uint64_t below, Owner owner,
                          S& around) const noexcept {
        std::uint64_t pinned = 0;
        for (std::size_t index = 0, end = subscribers_end(); index != end; ++index)
            pinned |= pins(index, word).load();
        for (std::size_t slot = 64 * word; slot != std::min(64 * word + 64, slots_.size());
             ++slot) {
            if ((pinned & FreeHints<W>::bit_of(slot)) != 0) continue;
            const SlotState seen = slots_.state(slot);
            if (seen.phase() == SlotState::sent && slots_[slot].position.load() < below)
                slots_.seize(slot, seen, owner, around, Claim::sure);
        }
    }

    ChannelView<W> channel_;
    Ring<W> ring_;
    Slots<W> slots_;
};

}  // namespace varena::detail::shared
