#pragma once

#include "shared/channels/free_hints.hpp"
#include "shared/protocol/ring.hpp"
#include "threads/atomic_bits.hpp"

namespace varena::detail::shared {

/// Whether the content that a slot tells of is its own. A sender may not have got to take it.
enum class Claim : bool { sure, doubtful };

/// What a channel's protocol asks of the arena around it. `release` frees a slot's content, if that
/// is still there. `tag_at` points at the tag of the block that a slot tells of, or is null.
template <class S>
concept Surroundings = requires(S& around, std::size_t slot) {
    { around.release(slot, Claim::sure) } noexcept;
    around.tag_at(slot)->load();
};

/// Taking and freeing a channel's slots. Every change of owner is one write to a slot's state, so
/// what the dead held is found by a scan that can be repeated.
///
/// Only the owner changes an owned slot, unless it is dead. A state has a ticket, so a change that
/// comes late fails. Content is released under the phase `clearing`, which a second cleaner
/// repeats.
template <WordLike W>
class Slots {
public:
    explicit Slots(const ChannelView<W>& channel) noexcept
        : slots_(channel.slots), hints_(channel), next_(&channel.counters->next_slot) {}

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

    /// The slot after the one that was claimed last.
    [[nodiscard]] std::size_t next() const noexcept {
        return std::min<std::size_t>(next_->load(), size() - 1);
    }

    [[nodiscard]] std::optional<std::size_t> try_claim(Owner owner) const noexcept {
        if (const std::size_t slot = next(); try_claim_at(slot, owner)) [[likely]]
            return slot;
        return hints_.find([&](std::size_t slot) { return try_claim_at(slot, owner); });
    }

    /// Sets the hints that a stopped or dead process has not, for at most `count` slots from
    /// `first` on. Returns whether any of those is free.
    [[nodiscard]] bool restore_hints(std::size_t first, std::size_t count) const noexcept {
        bool any = false;
        for (std::size_t slot = first; slot < std::min(first + count, size()); ++slot) {
            if (state(slot).phase() != SlotState::free) continue;
            hints_.note_free(slot);
            any = true;
        }
        return any;
    }

    /// For the slot's owner.
    template <Surroundings S>
    void clear(std::size_t slot, Owner owner, S& around, Claim claim = Claim::sure) const noexcept {
        if (has_content(slot)) {
            change(slot, SlotState::clearing, owner);
            if (transit_of(slots_[slot]) != Transit::leaving) around.release(slot, claim);
            set_content(slots_[slot], Content::bytes);
        }
        slots_[slot].state.store(state(slot).then(SlotState::free, Owner::nobody).bits);
        hints_.note_free(slot);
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

private:
    [[nodiscard]] bool try_claim_at(std::size_t slot, Owner owner) const noexcept {
        const SlotState seen = state(slot);
        if (seen.phase() != SlotState::free || !try_change(slot, seen, SlotState::filling, owner))
            return false;
        next_->store(slot + 1 != size() ? slot + 1 : 0, released);
        slots_[slot].tally.store(0, released);
        return true;
    }

    std::span<SlotOf<W>> slots_;
    FreeHints<W> hints_;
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
