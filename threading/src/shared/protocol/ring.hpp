#pragma once

#include "shared/format/channel_layout.hpp"

namespace varena::detail::shared {

/// Pairs with every load of the word, which then sees what was written before.
inline constexpr std::memory_order released = std::memory_order_release;

/// The order of a channel's messages. A sender prepares a slot, and then enters it into the first
/// empty cell with one compare-and-swap. So one that stops or dies leaves no gap.
///
/// Positions count up for ever, from the ring's size. A cell is never cleared, only overwritten a
/// lap later, when its message is no longer waiting.
///
/// So the cell of a position up to the end is at most one lap behind it, and the cell before an
/// entered one is entered too. A cell that breaks those rules is noted as damage and taken for the
/// end, which keeps every search finite.
template <WordLike W>
class Ring {
public:
    explicit Ring(const ChannelView<W>& channel) noexcept
        : cells_(channel.ring),
          slots_(channel.slots),
          tail_(&channel.counters->tail),
          damaged_(channel.damaged),
          shift_(static_cast<unsigned>(std::countr_zero(cells_.size()))) {}

    [[nodiscard]] std::uint64_t first() const noexcept { return cells_.size(); }

    /// The slot that was entered at a position, or nothing if none has been yet. A position that
    /// has been overwritten is first moved on to one that has not.
    [[nodiscard]] std::optional<std::size_t> read(std::uint64_t& position) const noexcept {
        while (true) {
            const std::uint64_t cell = cell_at(position).load();
            const std::int64_t laps = laps_ahead(cell, position);
            if (laps == 0) return slot_in(cell);
            if (laps == -1 || !is_overwritten(position, laps)) return std::nullopt;
            position += (static_cast<std::uint64_t>(laps - 1) << shift_) + 1;
        }
    }

    /// The slot that the cell of a position names now, from whichever lap.
    [[nodiscard]] std::size_t slot_at(std::uint64_t position) const noexcept {
        return slot_in(cell_at(position).load());
    }

    [[nodiscard]] bool is_entered(std::uint64_t position) const noexcept {
        return laps_ahead(cell_at(position).load(), position) >= 0;
    }

    /// The first position that is not entered.
    [[nodiscard]] std::uint64_t end() const noexcept { return find_end().position; }

    /// Enters a slot that `owner` has, unless `admit(position)` says no or the ring is damaged.
    /// Returns the position.
    template <std::predicate<std::uint64_t> Admit>
    std::optional<std::uint64_t> try_enter(std::size_t slot, Owner owner,
                                           Admit admit) const noexcept {
        while (true) {
            auto [position, cell] = find_end();
            if (laps_ahead(cell, position) != -1 || !admit(position)) return std::nullopt;
            slots_[slot].position.store(position, released);
            slots_[slot].state.store(SlotState::of(SlotState::ready, owner, position).bits,
                                     released);
            if (cell_at(position).compare_exchange_strong(cell,
                                                          position >> shift_ << slot_bits | slot)) {
                tail_->store(position + 1, released);
                return position;
            }
        }
    }

    enum class Entry : unsigned char { missed, made, overwritten };

    /// For a ready slot whose owner is dead: whether it got in, if the ring still shows that.
    [[nodiscard]] Entry entry_of(std::size_t slot) const noexcept {
        const std::uint64_t position = slots_[slot].position.load();
        // The owner may have died between the two stores, after it had lost at the ticket before.
        if (!SlotState{slots_[slot].state.load()}.is_ready_at(position)) return Entry::missed;
        const std::uint64_t cell = cell_at(position).load();
        const std::int64_t laps = laps_ahead(cell, position);
        if (laps > 0) return Entry::overwritten;
        return laps == 0 && slot_in(cell) == slot ? Entry::made : Entry::missed;
    }

    /// For an audit: whether a cell and the next, by their index, can both be right.
    [[nodiscard]] bool are_in_step(std::size_t index) const noexcept {
        const std::uint64_t position = cell_at(index).load() >> slot_bits << shift_ | index;
        const std::int64_t laps = laps_ahead(cell_at(index + 1).load(), position + 1);
        return laps == 0 || laps == -1;
    }

    void note_damage() const noexcept {
        if (damaged_ != nullptr) *damaged_ = true;
    }

private:
    static constexpr unsigned slot_bits = 24;

    struct End {
        std::uint64_t position;
        std::uint64_t cell;
    };

    [[nodiscard]] End find_end() const noexcept {
        for (std::uint64_t position = std::max(tail_->load(), first());;) {
            const std::uint64_t cell = cell_at(position).load();
            const std::int64_t laps = laps_ahead(cell, position);
            if (laps == -1 || (laps != 0 && !is_overwritten(position, laps)))
                return {position, cell};
            position += (static_cast<std::uint64_t>(laps) << shift_) + 1;
        }
    }

    /// For a cell that is neither of a position's lap nor of the one before. False is damage.
    [[nodiscard]] bool is_overwritten(std::uint64_t position, std::int64_t laps) const noexcept {
        if (laps > 0 && is_entered(position + (static_cast<std::uint64_t>(laps) << shift_) - 1))
            return true;
        note_damage();
        return false;
    }

    [[nodiscard]] W& cell_at(std::uint64_t position) const noexcept {
        return cells_[position & (cells_.size() - 1)];
    }
    [[nodiscard]] std::int64_t laps_ahead(std::uint64_t cell,
                                          std::uint64_t position) const noexcept {
        return static_cast<std::int64_t>(((cell >> slot_bits) - (position >> shift_))
                                         << slot_bits) >>
               slot_bits;
    }
    [[nodiscard]] std::size_t slot_in(std::uint64_t cell) const noexcept {
        return std::min<std::size_t>(cell & ((1U << slot_bits) - 1), slots_.size() - 1);
    }

    std::span<W> cells_;
    std::span<SlotOf<W>> slots_;
    W* tail_;
    std::atomic<bool>* damaged_;
    unsigned shift_;
};

}  // namespace varena::detail::shared
