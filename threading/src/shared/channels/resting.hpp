#pragma once

#include <set>
#include <utility>

#include "shared/channels/slots.hpp"

/// A queue's message *rests* while it is neither in the ring nor held: it has gone back to its
/// place, or is set aside. Only its slot's state says so. To spare a scan of all slots, each that
/// comes to rest is announced in a log, from which every process keeps its own sorted index.
///
/// The state changes first, and the announcement follows. If a process dies in between, recovery
/// announces `everything`. That, or a log which has been overwritten, makes its readers scan.
namespace varena::detail::shared {

template <WordLike W>
class RestLog {
public:
    static constexpr std::size_t everything = 0xFF'FFFF;

    explicit RestLog(const ChannelView<W>& channel) noexcept
        : cells_(channel.rest_log), count_(&channel.counters->announced) {}

    [[nodiscard]] std::uint64_t count() const noexcept { return count_->load(); }

    /// The cell is written before the count rises, so that a reader never has to wait for it.
    void announce(std::size_t slot) const noexcept {
        for (bool entered = false; !entered;) {
            std::uint64_t number = count();
            if (cells_.empty()) {
                entered = count_->compare_exchange_strong(number, number + 1);
                continue;
            }
            W& cell = cells_[number % cells_.size()];
            std::uint64_t seen = cell.load();
            if (count() != number) continue;
            entered = seen != entry(number, seen & everything) &&
                      cell.compare_exchange_strong(seen, entry(number, slot));
            raise_to(*count_, number + 1);  // Also for another, who may have stopped or died.
        }
    }

    /// For a number below `count()`. It gives `everything` if the log no longer tells.
    [[nodiscard]] std::size_t read(std::uint64_t number) const noexcept {
        const std::uint64_t cell = cells_.empty() ? 0 : cells_[number % cells_.size()].load();
        return cell == entry(number, cell & everything) ? cell & everything : everything;
    }

private:
    static std::uint64_t entry(std::uint64_t number, std::size_t slot) noexcept {
        return (number + 1) << 24U | slot;
    }

    std::span<W> cells_;
    W* count_;
};

/// One process's index of the slots that rest in one phase, in the order in which their messages
/// were sent. It is for one thread at a time. An entry may be stale, and is checked before use.
template <WordLike W>
class Resting {
public:
    Resting(const ChannelView<W>& channel, SlotState::Phase phase) noexcept
        : slots_(channel), log_(channel), phase_(phase) {}

    /// Reads the announcements from `first` on that it has not yet read. Returns their end.
    std::uint64_t catch_up(std::uint64_t first = 0) {
        const std::uint64_t end = log_.count();
        for (next_ = std::max(next_, first); next_ < end; ++next_) {
            const std::size_t slot = log_.read(next_);
            if (slot < slots_.size()) {
                add(slot);
                continue;
            }
            scan();
            break;
        }
        return end;
    }

    /// Looks at every slot, which also finds those that are not yet announced.
    void scan() {
        const std::uint64_t end = log_.count();
        for (std::size_t slot = 0; slot != slots_.size(); ++slot) add(slot);
        next_ = end;
    }

    /// Makes the oldest of them `owner`'s. Nothing if others have taken them all.
    [[nodiscard]] std::optional<std::size_t> try_take(Owner owner) noexcept {
        while (!entries_.empty()) {
            const auto [position, slot] = *entries_.begin();
            entries_.erase(entries_.begin());
            if (slots_.try_change(slot, state_at(position), SlotState::held, owner)) return slot;
        }
        return std::nullopt;
    }

    [[nodiscard]] std::size_t count() noexcept {
        std::erase_if(entries_, [&](const Entry& each) {
            return slots_.state(each.second).bits != state_at(each.first).bits;
        });
        return entries_.size();
    }

private:
    using Entry = std::pair<std::uint64_t, std::size_t>;  // A position, and its slot.

    [[nodiscard]] SlotState state_at(std::uint64_t position) const noexcept {
        return SlotState::of(phase_, Owner::nobody, position);
    }

    void add(std::size_t slot) {
        const SlotState state = slots_.state(slot);
        if (state.phase() == phase_)
            entries_.emplace(state.position_before(slots_[slot].position.load()), slot);
    }

    Slots<W> slots_;
    RestLog<W> log_;
    SlotState::Phase phase_;
    std::uint64_t next_ = 0;
    std::set<Entry> entries_;
};

}  // namespace varena::detail::shared
