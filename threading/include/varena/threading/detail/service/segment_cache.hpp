#pragma once

#include <array>
#include <atomic>
#include <cstddef>

#include <varena/core/detail/segment_chain.hpp>

namespace varena::detail {

/// A segment that one thread can take with plain stores, that any thread can put back, and that
/// the service can seize while the owner sleeps.
///
/// The owner sets `taken_` and then reads `segment_`. The service clears `segment_`, fences all
/// threads, and then reads `taken_`. So either the owner finds no segment, or the service sees it
/// in use and restores it. Only the rare side pays for the fence.
class CacheSlot {
public:
    /// For the owning thread. Null if the slot is in use or empty.
    SegmentHeader* try_take() noexcept {
        if (taken()) return nullptr;
        taken_.store(true, std::memory_order_relaxed);
        std::atomic_signal_fence(std::memory_order_seq_cst);
        // Relaxed: this thread filled the slot, or took over the number of the one that did.
        SegmentHeader* segment = segment_.load(std::memory_order_relaxed);
        if (segment == nullptr) [[unlikely]]
            put_back();
        return segment;
    }

    /// Release: pairs with the acquire in taken(), so the next user comes after the last one.
    void put_back() noexcept { taken_.store(false, std::memory_order_release); }
    [[nodiscard]] bool taken() const noexcept { return taken_.load(std::memory_order_acquire); }

    // The rest needs the service's lock.

    /// For the owning thread, which has then taken the segment.
    void fill(SegmentHeader& segment) noexcept {
        taken_.store(true);
        segment_.store(&segment);
    }

    [[nodiscard]] const SegmentHeader* idle_segment() const noexcept {
        return taken() ? nullptr : segment_.load();
    }

    /// Returns whether there is anything to seize.
    bool begin_seizure() noexcept {
        seized_ = taken() ? nullptr : segment_.exchange(nullptr);
        return seized_ != nullptr;
    }

    /// The segment, if the owner can no longer be using it.
    SegmentHeader* end_seizure(bool fenced) noexcept {
        if (seized_ == nullptr || (fenced && !taken())) return seized_;
        segment_.store(seized_);
        return nullptr;
    }

private:
    std::atomic<SegmentHeader*> segment_{nullptr};
    std::atomic<bool> taken_{false};
    SegmentHeader* seized_ = nullptr;
};

/// All that a thread caches of one service: eight segments' worth.
struct alignas(2 * cache_line) SegmentCache {
    /// The size of each slot's segment, in units of the service's `segment_size`.
    static constexpr std::array<std::size_t, 5> units{1, 1, 1, 1, 4};

    /// The inline path takes the first, which therefore stays empty while memory is watched.
    std::array<CacheSlot, units.size()> slots;
};

}  // namespace varena::detail
