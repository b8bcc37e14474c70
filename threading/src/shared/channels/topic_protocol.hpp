#pragma once

#include "shared/channels/slots.hpp"

namespace varena::detail::shared {

/// Each subscriber has a cursor in the ring, and pins the slots that it reads. A slot may be freed
/// if its position is below the floor, and then no pin is found on it. A reader sets its pin, and
/// then makes sure that the position is not below the floor. So one of the two always gives way.
///
/// A small message has nothing to free, and stays until a sender needs slots.
template <WordLike W>
class TopicProtocol {
public:
    struct Reading {
        std::size_t slot;
        std::uint64_t missed;  ///< The messages that were dropped before it.
    };

    explicit TopicProtocol(const ChannelView<W>& channel) noexcept
        : channel_(channel), ring_(channel), slots_(channel) {}

    /// Whether a message at `position` would have no subscriber fall more than the capacity behind.
    /// `known_floor` is the caller's own copy of an earlier `floor()`.
    [[nodiscard]] bool has_room(std::uint64_t position, std::uint64_t& known_floor) const noexcept {
        if (drops() || position < known_floor + channel_.capacity) return true;
        known_floor = floor();
        return position < known_floor + channel_.capacity;
    }

    /// For a slot that `owner` has filled. False if there is no room, and it is still the owner's.
    template <Surroundings S>
    bool try_enter(std::size_t slot, Owner owner, S& around,
                   std::uint64_t& known_floor) const noexcept {
        const bool has_content = slots_.has_content(slot);
        std::optional<std::size_t> dropped;
        const auto admit = [&](std::uint64_t position) {
            std::uint64_t oldest = position - channel_.capacity;
            if (drops() && oldest >= ring_.first()) dropped = ring_.read(oldest);
            return has_room(position, known_floor);
        };
        const std::optional<std::uint64_t> position = ring_.try_enter(slot, owner, admit);
        if (!position) {
            slots_.change(slot, SlotState::filling, owner);
            return false;
        }
        const std::uint64_t sent = SlotState::of(SlotState::sent, Owner::nobody, *position).bits;
        if (has_content) {
            slots_[slot].state.store(sent);
            free_if_unneeded(slot, owner,
                             around);  // Its last reader may have found it still ready.
        } else {
            slots_[slot].state.store(sent, released);
        }
        if (dropped) free_if_unneeded(*dropped, owner, around);
        return true;
    }

    [[nodiscard]] std::optional<std::size_t> try_subscribe(Owner owner) const noexcept {
        for (std::size_t index = 0; index != channel_.subscribers.size(); ++index) {
            SubscriberOf<W>& subscriber = channel_.subscribers[index];
            if (subscriber.state.load() != 0) continue;
            raise_to(channel_.counters->subscribers_end,
                     index + 1);  // First, so that recovery looks here.
            std::uint64_t none = 0;
            if (!subscriber.state.compare_exchange_strong(
                    none, SubscriberState::of(SubscriberState::aside, owner).bits))
                continue;
            // What was entered before anyone could see this subscriber may be freed already.
            subscriber.cursor.store(ring_.end());
            subscriber.state.store(SubscriberState::of(SubscriberState::reading, owner).bits);
            subscriber.cursor.store(ring_.end());
            return index;
        }
        return std::nullopt;
    }

    void stop_reading(std::size_t index, Owner owner) const noexcept {
        channel_.subscribers[index].state.store(
            SubscriberState::of(SubscriberState::aside, owner).bits);
    }

    /// For a subscriber that is aside.
    void unsubscribe(std::size_t index) const noexcept {
        for (std::size_t word = 0; word != channel_.maybe_free.size(); ++word)
            pins(index, word).store(0);
        channel_.subscribers[index].held.store(0);
        channel_.subscribers[index].state.store(0);
    }

    [[nodiscard]] bool has_unread(std::size_t index) const noexcept {
        return ring_.is_entered(channel_.subscribers[index].cursor.load());
    }

    /// The messages after a subscriber's cursor that have been dropped.
    [[nodiscard]] std::uint64_t lost(std::size_t index) const noexcept {
        const std::uint64_t cursor = channel_.subscribers[index].cursor.load();
        return drops() ? std::max(ring_.end() - channel_.capacity, cursor) - cursor : 0;
    }

    /// Pins the next message. For a subscriber that `has_unread`.
    template <Surroundings S>
    Reading read(std::size_t index, Owner owner, S& around) const noexcept {
        W& cursor = channel_.subscribers[index].cursor;
        const std::uint64_t start = cursor.load();
        for (std::uint64_t position = start;;
             position = std::max(position, ring_.end() - channel_.capacity)) {
            const std::size_t slot = ring_.read(position).value_or(0);
            fetch(slot);
            pins(index, slot / 64).fetch_or(slots_.bit_of(slot));
            if (!drops() || !ring_.is_entered(position + channel_.capacity)) {
                cursor.store(position + 1);
                std::uint64_t ahead = position + fetched_ahead;
                if (const std::optional<std::size_t> later = ring_.read(ahead)) fetch(*later);
                return {slot, position - start};
            }
            unpin(index, slot, owner, around);
        }
    }

    template <Surroundings S>
    void unpin(std::size_t index, std::size_t slot, Owner owner, S& around) const noexcept {
        pins(index, slot / 64).fetch_and(~slots_.bit_of(slot));
        free_if_unneeded(slot, owner, around);
    }

    template <Surroundings S>
    void free_all_unneeded(Owner owner, S& around) const noexcept {
        const std::uint64_t below = floor();
        for (std::size_t first = 0; first < slots_.size(); first += 64) {
            const std::uint64_t pinned = all_pins(first / 64);
            for (std::size_t slot = first; slot != std::min(first + 64, slots_.size()); ++slot) {
                if ((pinned & slots_.bit_of(slot)) == 0) free_if_below(slot, below, owner, around);
            }
        }
    }

    /// Ends the subscriptions of the dead, and drops what they had not finished sending or freeing.
    template <Surroundings S, std::predicate<Owner> Gone>
    void recover(Owner owner, S& around, Gone gone) const noexcept {
        for (std::size_t index = 0; index != subscribers_end(); ++index) {
            W& state = channel_.subscribers[index].state;
            const Owner dead = SubscriberState{state.load()}.owner();
            if (dead == Owner::nobody || !gone(dead)) continue;
            SubscriberState seen{state.load()};
            if (seen.owner() == dead &&
                state.compare_exchange_strong(
                    seen.bits, SubscriberState::of(SubscriberState::aside, owner).bits)) {
                unsubscribe(index);
            }
        }
        for (std::size_t slot = 0; slot != slots_.size(); ++slot) {
            const Owner dead = slots_.state(slot).owner();
            if (dead == Owner::nobody || !gone(dead)) continue;
            const SlotState seen = slots_.state(slot);  // It may have got further before it died.
            if (seen.owner() != dead) continue;
            if (seen.phase() == SlotState::ready &&
                ring_.entry_of(slot) != Ring<W>::Entry::missed) {
                static_cast<void>(slots_.try_change(slot, seen, SlotState::sent, Owner::nobody));
            } else {
                slots_.seize(slot, seen, owner, around, Claim::doubtful);
            }
        }
        free_all_unneeded(owner, around);
    }

    /// No subscriber will pin a position below this any more.
    [[nodiscard]] std::uint64_t floor() const noexcept {
        const std::uint64_t end = ring_.end();
        std::uint64_t lowest = end;
        for (const SubscriberOf<W>& subscriber : subscribers()) {
            if (SubscriberState{subscriber.state.load()}.phase() == SubscriberState::reading)
                lowest = std::min(lowest, subscriber.cursor.load());
        }
        return drops() ? std::max(lowest, end - channel_.capacity) : lowest;
    }

    /// All that may be in use.
    [[nodiscard]] std::span<SubscriberOf<W>> subscribers() const noexcept {
        return channel_.subscribers.first(subscribers_end());
    }

private:
    void fetch(std::size_t slot) const noexcept {
        __builtin_prefetch(&slots_[slot]);
        __builtin_prefetch(&slots_[slot].bytes);
    }

    [[nodiscard]] bool drops() const noexcept {
        return channel_.kind == ChannelKind::topic_that_drops;
    }
    [[nodiscard]] std::size_t subscribers_end() const noexcept {
        return std::min<std::size_t>(channel_.counters->subscribers_end.load(),
                                     channel_.subscribers.size());
    }
    [[nodiscard]] W& pins(std::size_t index, std::size_t word) const noexcept {
        return channel_.pins[index * channel_.pin_words + word];
    }
    [[nodiscard]] std::uint64_t all_pins(std::size_t word) const noexcept {
        std::uint64_t pinned = 0;
        for (std::size_t index = 0, end = subscribers_end(); index != end; ++index)
            pinned |= pins(index, word).load();
        return pinned;
    }

    template <Surroundings S>
    void free_if_unneeded(std::size_t slot, Owner owner, S& around) const noexcept {
        if (!slots_.has_content(slot)) return;
        const std::uint64_t below = floor();
        if ((all_pins(slot / 64) & slots_.bit_of(slot)) == 0)
            free_if_below(slot, below, owner, around);
    }

    template <Surroundings S>
    void free_if_below(std::size_t slot, std::uint64_t below, Owner owner,
                       S& around) const noexcept {
        const SlotState seen = slots_.state(slot);
        if (seen.phase() == SlotState::sent && slots_[slot].position.load() < below) {
            slots_.seize(slot, seen, owner, around, Claim::sure);
        }
    }

    ChannelView<W> channel_;
    Ring<W> ring_;
    Slots<W> slots_;
};

}  // namespace varena::detail::shared
