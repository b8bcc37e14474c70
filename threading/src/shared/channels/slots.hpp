#pragma once

#include "shared/protocol/ring.hpp"
#include "threads/atomic_bits.hpp"

namespace varena::detail::shared {

/// Whether the content that a slot tells of is its own. A sender may not have got to take it.
enum class Claim : bool { sure, doubtful };

/// What a channel's protocol asks of the arena around it. `release` frees a slot's content, if that
/// is still there.
template <class S>
concept Surroundings = requires(S& around, std::size_t slot, Owner owner) {
    { around.release(slot, Claim::sure) } noexcept;
};

/// Taking and freeing a channel's slots. Every change of owner is one write to a slot's state, so
/// what the dead held is found by a scan that can be repeated.
template <WordLike W>
class Slots {
public:
    explicit Slots(const ChannelView<W>& channel) noexcept
        : slots_(channel.slots),
          maybe_free_(channel.maybe_free),
          next_(&channel.counters->next_slot) {}

    [[nodiscard]] std::size_t size() const noexcept { return slots_.size(); }
    SlotOf<W>& operator[](std::size_t slot) const noexcept { return slots_[slot]; }
    [[nodiscard]] SlotState state(std::size_t slot) const noexcept {
        return {slots_[slot].state.load()};
    }

    [[nodiscard]] bool try_change(std::size_t slot, SlotState from, SlotState::Phase phase,
                                  Owner owner) const noexcept {
        return slots_[slot].state.compare_exchange_strong(from.bits, from.then(phase, owner).bits);
    }

    /// For the slot's owner.
    void change(std::size_t slot, SlotState::Phase phase, Owner owner) const noexcept {
        slots_[slot].state.store(state(slot).then(phase, owner).bits, released);
    }

    /// Goes by the hints. They stay set until a slot is found in use, so while there is room,
    /// senders and receivers do not write to them.
    [[nodiscard]] std::optional<std::size_t> try_claim(Owner owner) const noexcept {
        const std::size_t start = std::min<std::size_t>(next_->load(), size() - 1);
        if (try_claim_at(start, owner)) [[likely]]
            return start;
        for (std::size_t step = 0; step <= maybe_free_.size(); ++step) {
            const std::size_t word = (start / 64 + step) % maybe_free_.size();
            std::uint64_t bits = maybe_free_[word].load();
            if (step == 0) bits &= ~std::uint64_t{0} << (start % 64);
            for (; bits != 0; bits &= bits - 1) {
                const std::size_t slot =
                    64 * word + static_cast<std::size_t>(std::countr_zero(bits));
                if (slot >= size()) break;
                if (try_claim_at(slot, owner)) return slot;
                maybe_free_[word].fetch_and(~bit_of(slot));
                if (try_claim_at(slot, owner)) return slot;  // Its freer saw the bit still set.
            }
        }
        return std::nullopt;
    }

    /// Sets the hints that a stopped or dead process has not. Returns whether any slot is free.
    [[nodiscard]] bool restore_hints() const noexcept {
        bool any = false;
        for (std::size_t slot = 0; slot != size(); ++slot) {
            if (state(slot).phase() != SlotState::free) continue;
            hint_at(slot);
            any = true;
        }
        return any;
    }

    /// For the slot's owner.
    template <Surroundings S>
    void clear(std::size_t slot, Owner owner, S& around, Claim claim = Claim::sure) const noexcept {
        if (has_content(slot)) {
            change(slot, SlotState::clearing, owner);
            around.release(slot, claim);
            set_content(slots_[slot], Content::bytes);
        }
        slots_[slot].state.store(state(slot).then(SlotState::free, Owner::nobody).bits);
        hint_at(slot);
    }

    /// Takes a slot that is still in `from`, and clears it.
    template <Surroundings S>
    void seize(std::size_t slot, SlotState from, Owner owner, S& around,
               Claim claim) const noexcept {
        if (try_change(slot, from, SlotState::clearing, owner)) clear(slot, owner, around, claim);
    }

    [[nodiscard]] bool has_content(std::size_t slot) const noexcept {
        return content_of(slots_[slot]) != Content::bytes;
    }

    static std::uint64_t bit_of(std::size_t slot) noexcept {
        return std::uint64_t{1} << (slot % 64);
    }

private:
    [[nodiscard]] bool try_claim_at(std::size_t slot, Owner owner) const noexcept {
        const SlotState seen = state(slot);
        if (seen.phase() != SlotState::free || !try_change(slot, seen, SlotState::filling, owner))
            return false;
        next_->store(slot + 1 != size() ? slot + 1 : 0, released);
        slots_[slot].tally.store(0, released);
        return true;
    }

    void hint_at(std::size_t slot) const noexcept {
        W& word = maybe_free_[slot / 64];
        if ((word.load() & bit_of(slot)) == 0) word.fetch_or(bit_of(slot));
    }

    std::span<SlotOf<W>> slots_;
    std::span<W> maybe_free_;
    W* next_;
};

/// In a stream, each slot comes from another processor. They are fetched this many ahead.
inline constexpr std::size_t fetched_ahead = 4;

/// Brings a line here for writing, which saves fetching it once to read and once more to write.
inline void prefetch_for_write(const void* address) noexcept {
#if defined(__x86_64__)
    asm volatile("prefetchw %0" : : "m"(*static_cast<const char*>(address)));
#else
    __builtin_prefetch(address, 1);
#endif
}

}  // namespace varena::detail::shared
