#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <span>

#include <varena/threading/detail/service/lease_heap.hpp>
#include <varena/threading/detail/service/segment_classes.hpp>

namespace varena::detail {

/// Cuts the heap's units into segments of each class, and keeps the idle ones that no thread has
/// cached. It touches none of them. The owner holds the lock.
///
/// Here and in the caches, a segment goes by the address of its first block. Its header is written
/// only when it joins a chain.
class SegmentDepot {
public:
    /// How a class lies in the heap. Several small segments share one unit, which is their slab.
    struct Shape {
        std::size_t lease;    ///< What is leased at a time.
        std::size_t count;    ///< The segments in that.
        std::size_t size;     ///< Of each.
        std::size_t stagger;  ///< How far a segment with a lease of its own may start into it.

        /// What each segment counts for in the statistics.
        [[nodiscard]] std::size_t share() const noexcept { return count == 1 ? lease : size; }
    };

    constexpr explicit SegmentDepot(LeaseHeap* leases) noexcept : heap_(leases) {}
    SegmentDepot(const SegmentDepot&) = delete;
    SegmentDepot& operator=(const SegmentDepot&) = delete;
    ~SegmentDepot();

    // These six need no lock.

    [[nodiscard]] Shape shape_of(std::size_t size_class) const noexcept;

    /// The highest class that fits in a unit. Its segments take all of one.
    [[nodiscard]] std::size_t unit_class() const noexcept;

    /// How many segments move between a thread and the depot at a time.
    static std::size_t batch_size(std::size_t room) noexcept {
        return std::clamp<std::size_t>(4_MiB >> highest_bit(room), 2, 64);
    }

    /// The segments of a class that exist, idle or not.
    [[nodiscard]] std::size_t population(std::size_t size_class) const noexcept {
        return shelves_[size_class].population.load(std::memory_order_relaxed);
    }

    [[nodiscard]] bool has_segments() const noexcept {
        return std::ranges::any_of(shelves_,
                                   [](const Shelf& shelf) { return shelf.population != 0; });
    }

    /// Since when the oldest idle segment has lain here, of those that `release_idle` has not seen.
    [[nodiscard]] Moment oldest() const noexcept { return oldest_.load(std::memory_order_relaxed); }

    /// Whether another lease of a class, where `least` bytes would do, keeps what all rounding up
    /// may waste within an eighth of the limits on memory.
    [[nodiscard]] bool can_afford(std::size_t size_class, std::size_t least) const noexcept;

    /// Makes more segments. False if that is refused.
    bool try_grow(std::size_t size_class) noexcept;

    /// Up to `most` idle segments. The span lasts until the next call.
    std::span<std::byte* const> take(std::size_t size_class, std::size_t most) noexcept;
    void put(std::size_t size_class, std::span<std::byte* const> segments) noexcept;

    /// Gives the heap every lease whose segments have all been here since `cutoff`. With a cutoff
    /// it may leave some for the next call, which `oldest` then shows.
    void release_idle(Moment cutoff) noexcept;

    [[nodiscard]] std::size_t idle_count(std::size_t size_class) const noexcept {
        return shelves_[size_class].count;
    }

    /// The leased bytes that are in idle segments here, or in no segment.
    [[nodiscard]] std::size_t unused() const noexcept;

private:
    /// It has room for the whole population, so that `put` cannot fail.
    struct Shelf {
        std::byte** idle = nullptr;
        Moment* since = nullptr;  ///< For each of those, and so rising. 0 once it was seen.
        std::size_t count = 0;
        std::size_t capacity = 0;
        std::atomic<std::size_t> population{0};
        std::span<std::byte> uncut;  ///< The rest of the newest slab, if that has room for more.
    };

    static void empty(Shelf& shelf) noexcept;
    static bool try_reserve(Shelf& shelf, std::size_t capacity) noexcept;
    void stamp(Shelf& shelf, std::size_t count) noexcept;
    void release_idle(std::size_t size_class, std::size_t seen, std::size_t old) noexcept;

    LeaseHeap* heap_;
    std::array<Shelf, segment_class::none> shelves_{};
    std::size_t staggered_ = 0;  // The leases so far.
    std::atomic<Moment> oldest_{end_of_time};
};

}  // namespace varena::detail
