#pragma once

#include "shared/channels/slots.hpp"

namespace varena::detail::shared {

/// Which of a topic's messages are still needed, and the freeing of the others.
///
/// Each subscriber has a cursor in the ring, and pins the slots that it reads. A slot may be freed
/// once no subscriber will come to its position any more, and then no pin is found on it. A reader
/// sets its pin, and then moves its cursor or sees that the position was dropped. So one of the two
/// always gives way.
///
/// A block or a region is freed by whoever is last to need it. Each who might be goes through the
/// subscribers, and the slot keeps how far that got. So a message costs one pass in all. A small
/// message has nothing to free, and stays until a sender comes round to its slot.
template <WordLike W>
class TopicRetention {
public:
    static constexpr std::uint64_t nowhere = ~std::uint64_t{0};

    explicit TopicRetention(const ChannelView<W>& channel) noexcept
        : channel_(channel), ring_(channel), slots_(channel) {}

    /// Where a new subscriber starts.
    [[nodiscard]] std::uint64_t history_start() const noexcept {
        return std::max({ring_.end() - channel_.history, ring_.first(),
                         channel_.counters->dropped_below.load()});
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

    [[nodiscard]] bool has_pinned(std::size_t index, std::size_t slot) const noexcept {
        return (pins(index, slot / 64).load() & FreeHints<W>::bit_of(slot)) != 0;
    }

    /// All that may be in use.
    [[nodiscard]] std::span<SubscriberOf<W>> subscribers() const noexcept {
        return channel_.subscribers.first(subscribers_end());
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

    template <Surroundings S>
    void free_all_unneeded(Owner owner, S& around) const noexcept {
        const std::uint64_t below = floor();
        for (std::size_t word = 0; word != channel_.maybe_free.size(); ++word)
            free_unneeded_in(word, below, owner, around);
    }

private:
    static constexpr unsigned index_bits = 11;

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

    ChannelView<W> channel_;
    Ring<W> ring_;
    Slots<W> slots_;
};

}  // namespace varena::detail::shared
