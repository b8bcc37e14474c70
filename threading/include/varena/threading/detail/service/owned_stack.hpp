#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <utility>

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
        out = std::exchange(newest_, *entry_at(top - 2 * step));
        return true;
    }

    [[gnu::always_inline]] bool try_push(const Entry& entry) noexcept {
        const Position top = top_.load(std::memory_order_relaxed);
        if (top == end_) [[unlikely]]
            return false;
        *entry_at(top) = newest_ = entry;
        set_top(top + step);
        return true;
    }

    /// For any thread. Exact for the owner while there is no seizure, and never too much for it.
    [[nodiscard]] std::size_t size() const noexcept {
        const Position floor = floor_.load(std::memory_order_relaxed);
        const Position top = std::max(top_.load(std::memory_order_relaxed), floor);
        return static_cast<std::size_t>((top - floor) / step);
    }

    // For the owner, under the lock.

    [[nodiscard]] std::span<Entry> storage() const noexcept {
        return {entry_at(begin_), entry_at(end_)};
    }

    /// Moves the entries to the start of `storage`, which may be the present one. Its first slot
    /// holds none: it is there for the pop of the last entry to read.
    void move_to(std::span<Entry> storage) noexcept {
        const std::size_t count = size();
        storage[0] = Entry{};
        for (std::size_t at = 0; at != count; ++at) storage[at + 1] = entry_at(bottom_)[at];
        begin_ = position_of(storage.data());
        bottom_ = begin_ + step;
        end_ = position_of(storage.data() + storage.size());
        floor_.store(bottom_, std::memory_order_relaxed);
        set_top(position_of(storage.data() + 1 + count));
    }

    // For any thread, which keeps the lock from the first call to its last use of the entries.

    void begin_seizure() noexcept { floor_.store(closed, std::memory_order_relaxed); }

    /// Takes the entries, if the seizure was begun, and the caller is the owner or has since fenced
    /// all threads.
    std::span<Entry> end_seizure(bool fenced) noexcept {
        if (floor_.load(std::memory_order_relaxed) != closed) return {};
        const Position first = bottom_;
        // Acquire: pairs with the release in set_top(), so the entries and what they point at are
        // seen as the owner left them.
        if (fenced) bottom_ = std::max(first, top_.load(std::memory_order_acquire));
        floor_.store(bottom_, std::memory_order_relaxed);
        return {entry_at(first), entry_at(bottom_)};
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

    // Release: pairs with the acquire in end_seizure(), which may read any of these stores.
    void set_top(Position top) noexcept { top_.store(top, std::memory_order_release); }

    Atomic<Position> top_{0};
    Atomic<Position> floor_{0};  // `bottom_`, or `closed` during a seizure.
    Entry newest_{};  // A copy of the top entry, so that a pop's result waits for one load only.
    Position end_ = 0;
    Position begin_ = 0;
    Position bottom_ = 0;  // The entries below it have been seized.
};

}  // namespace varena::detail
