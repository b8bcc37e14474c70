#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>

#include <varena/core/concepts.hpp>

namespace varena::detail {

/// A stack that its owning thread uses with plain stores, and that the holder of a lock can empty
/// while the owner sleeps or runs.
///
/// A pop lowers `top_` and then reads `floor_`. A seizure raises `floor_`, fences all threads, and
/// then reads `top_`. So either the pop fails, or the seizure sees that the entry has gone. Only
/// the rare side pays for the fence, and it never waits for the owner. A push writes above all that
/// a seizure may take.
///
/// `Atomic` is `std::atomic`, or a stand-in with which tests model-check this very code.
template <Object Entry, template <class> class Atomic = std::atomic>
class OwnedStack {
public:
    // For the owner.

    /// It may fail because a seizure is under way, which taking the lock waits out.
    [[gnu::always_inline]] bool try_pop(Entry& out) noexcept {
        const Position top = top_.load(std::memory_order_relaxed);
        set_top(top - step);
        std::atomic_signal_fence(std::memory_order_seq_cst);
        if (top <= floor_.load(std::memory_order_relaxed)) [[unlikely]] {
            set_top(top);
            return false;
        }
        out = *entry_at(top - step);
        return true;
    }

    [[gnu::always_inline]] bool try_push(const Entry& entry) noexcept {
        const Position top = top_.load(std::memory_order_relaxed);
        // Without a sign, for threads that have no stack yet and share an empty one.
        if (static_cast<std::uintptr_t>(top) >= static_cast<std::uintptr_t>(end_)) [[unlikely]]
            return false;
        *entry_at(top) = entry;
        set_top(top + step);
        return true;
    }

    /// Whether that was the last entry to be pushed, and was not popped. If `size()` is 0 it has
    /// been taken in another way.
    [[nodiscard, gnu::always_inline]] bool was_last(const Entry& entry) const noexcept {
        const Position top = top_.load(std::memory_order_relaxed);
        return top != begin_ && *entry_at(top - step) == entry;
    }

    /// For any thread. Exact for the owner while there is no seizure.
    [[nodiscard]] std::size_t size() const noexcept {
        return entries_below(top_.load(std::memory_order_relaxed));
    }

    // For the owner, under the lock.

    [[nodiscard]] std::span<Entry> storage() const noexcept {
        return {entry_at(begin_), entry_at(end_)};
    }

    /// Makes the first `count` of `storage` the entries.
    void assign(std::span<Entry> storage, std::size_t count) noexcept {
        begin_ = position_of(storage.data());
        end_ = position_of(storage.data() + storage.size());
        raise_bottom(begin_);
        set_top(position_of(storage.data() + count));
    }

    /// Moves the entries to the start of `storage`, which may be the present one.
    void move_to(std::span<Entry> storage) noexcept {
        const std::size_t count = size();
        const Entry* first = entry_at(bottom_.load(std::memory_order_relaxed));
        for (std::size_t at = 0; at != count; ++at) storage[at] = first[at];
        assign(storage, count);
    }

    /// Takes entries from the bottom. They last until the next `move_to`.
    std::span<Entry> take_oldest(std::size_t count) noexcept {
        const Position first = bottom_.load(std::memory_order_relaxed);
        raise_bottom(first + static_cast<Position>(count) * step);
        return {entry_at(first), count};
    }

    // For any thread, which keeps the lock from the first call to its last use of the entries.

    void begin_seizure() noexcept { floor_.store(closed, std::memory_order_relaxed); }

    /// Takes the entries, if the seizure was begun, and the caller is the owner or has since fenced
    /// all threads.
    std::span<Entry> end_seizure(bool fenced) noexcept {
        if (floor_.load(std::memory_order_relaxed) != closed) return {};
        // Acquire: pairs with the release in set_top(), so the entries and what they point at are
        // seen as the owner left them.
        return take_oldest(fenced ? entries_below(top_.load(std::memory_order_acquire)) : 0);
    }

private:
    // An address. It has a sign, since a pop steps below the storage, which may be none.
    using Position = std::intptr_t;
    static constexpr Position step = sizeof(Entry);
    static constexpr Position closed = std::numeric_limits<Position>::max();

    static Entry* entry_at(Position position) noexcept {
        return reinterpret_cast<Entry*>(position);
    }
    static Position position_of(Entry* entry) noexcept { return reinterpret_cast<Position>(entry); }

    [[nodiscard]] std::size_t entries_below(Position position) const noexcept {
        const Position bottom = bottom_.load(std::memory_order_relaxed);
        return static_cast<std::size_t>((std::max(position, bottom) - bottom) / step);
    }

    void raise_bottom(Position bottom) noexcept {
        bottom_.store(bottom, std::memory_order_relaxed);
        floor_.store(bottom, std::memory_order_relaxed);
    }

    // Release: pairs with the acquire in end_seizure(), which may read any of these stores.
    [[gnu::always_inline]] void set_top(Position top) noexcept {
        top_.store(top, std::memory_order_release);
    }

    Atomic<Position> top_{0};
    Atomic<Position> floor_{0};  // `bottom_`, or `closed` during a seizure.
    Position end_ = 0;
    Position begin_ = 0;
    Atomic<Position> bottom_{0};  // The entries below it have been seized.
};

}  // namespace varena::detail
