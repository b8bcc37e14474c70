#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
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
    bool try_pop(Entry& out) noexcept {
        const std::ptrdiff_t top = top_.load(std::memory_order_relaxed);
        set_top(top - 1);
        std::atomic_signal_fence(std::memory_order_seq_cst);
        if (top <= floor_.load(std::memory_order_relaxed)) [[unlikely]] {
            set_top(top);
            return false;
        }
        out = entries_[top - 1];
        return true;
    }

    bool try_push(const Entry& entry) noexcept {
        const std::ptrdiff_t top = top_.load(std::memory_order_relaxed);
        if (top == capacity_) [[unlikely]]
            return false;
        entries_[top] = entry;
        set_top(top + 1);
        return true;
    }

    /// For any thread. Exact for the owner while there is no seizure, and never too much for it.
    [[nodiscard]] std::size_t size() const noexcept {
        const std::ptrdiff_t floor = floor_.load(std::memory_order_relaxed);
        return static_cast<std::size_t>(std::max(top_.load(std::memory_order_relaxed), floor) -
                                        floor);
    }

    // For the owner, under the lock.

    [[nodiscard]] std::span<Entry> storage() const noexcept {
        return {entries_, static_cast<std::size_t>(capacity_)};
    }

    /// Moves the entries to the start of `storage`, which may be the present one.
    void move_to(std::span<Entry> storage) noexcept {
        const auto count = static_cast<std::ptrdiff_t>(size());
        for (std::ptrdiff_t at = 0; at != count; ++at) storage.data()[at] = entries_[bottom_ + at];
        entries_ = storage.data();
        capacity_ = std::ssize(storage);
        floor_.store(bottom_ = 0, std::memory_order_relaxed);
        set_top(count);
    }

    // For any thread, which keeps the lock from the first call to its last use of the entries.

    void begin_seizure() noexcept { floor_.store(closed, std::memory_order_relaxed); }

    /// Takes the entries, if the seizure was begun, and the caller is the owner or has since fenced
    /// all threads.
    std::span<Entry> end_seizure(bool fenced) noexcept {
        if (floor_.load(std::memory_order_relaxed) != closed) return {};
        const std::ptrdiff_t first = bottom_;
        // Acquire: pairs with the release in set_top(), so the entries and what they point at are
        // seen as the owner left them.
        if (fenced) bottom_ = std::max(first, top_.load(std::memory_order_acquire));
        floor_.store(bottom_, std::memory_order_relaxed);
        return {entries_ + first, entries_ + bottom_};
    }

private:
    static constexpr std::ptrdiff_t closed = std::numeric_limits<std::ptrdiff_t>::max();

    // Release: pairs with the acquire in end_seizure(), which may read any of these stores.
    void set_top(std::ptrdiff_t top) noexcept { top_.store(top, std::memory_order_release); }

    Atomic<std::ptrdiff_t> top_{0};
    Atomic<std::ptrdiff_t> floor_{0};  // `bottom_`, or `closed` during a seizure.
    Entry* entries_ = nullptr;
    std::ptrdiff_t capacity_ = 0;
    std::ptrdiff_t bottom_ = 0;  // The entries below it have been seized.
};

}  // namespace varena::detail
