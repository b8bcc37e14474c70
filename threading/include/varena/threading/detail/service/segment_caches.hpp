#pragma once

#include <concepts>
#include <cstddef>

#include <varena/threading/detail/service/segment_cache.hpp>
#include <varena/threading/detail/service/segment_depot.hpp>
#include <varena/threading/detail/threads/per_thread.hpp>

namespace varena::detail {

/// The caches of all threads, and the depot behind them.
///
/// A stack keeps every segment that its own thread took and ended, and so holds what the thread has
/// had in use at once. Of segments that other threads took it keeps two batches, and passes the
/// rest to the depot.
class SegmentCaches {
public:
    constexpr explicit SegmentCaches(LeaseHeap* leases) noexcept : depot_(leases) {}

    // These need no lock.

    [[nodiscard, gnu::always_inline]] SegmentCache* find() const noexcept { return caches_.find(); }

    /// Null only if the heap or the thread numbers are exhausted.
    SegmentCache* local(ArenaService& service) noexcept {
        return caches_.local(service, depot_.unit_class());
    }

    /// Whether a segment that another thread took may be pushed.
    static bool has_room_for_foreign(const SegmentStack& stack) noexcept {
        return stack.room != 0 && stack.size() < 2 * SegmentDepot::batch_size(stack.room);
    }

    /// Whether a stack has segments that were not needed since it was last watched, or that could
    /// not be collected.
    static bool has_unused(const SegmentCache& own) noexcept;

    /// Whether a thread has fallen asleep on its cache since the last look.
    bool look_for_sleepers() noexcept;

    [[nodiscard]] const SegmentDepot& depot() const noexcept { return depot_; }

    // The rest needs the service's lock.

    SegmentDepot& depot() noexcept { return depot_; }

    /// Brings a batch to the caller's empty stack, and takes a segment. Null if the depot has none.
    /// With `fresh`, all that the depot has were just cut from one slab.
    std::byte* refill(SegmentCache& cache, std::size_t size_class, bool fresh) noexcept;

    /// Takes an idle segment that the caller's stack had no room for. `cache` may be null.
    void overflow(SegmentCache* cache, std::size_t size_class, std::byte* segment,
                  bool foreign) noexcept;

    /// Moves the segments that `has_unused` found to the depot.
    void pass_on_unused(SegmentCache& own) noexcept;

    /// Moves the sleepers' segments to the depot, and to the heap what has lain there since
    /// `cutoff`.
    void release_stale(Moment cutoff) noexcept;

    /// Gives the heap all idle segments that it can take, whether their threads sleep or run.
    void release_all() noexcept;

    /// The same before the service grows, if there is `worthwhile` to gain. It spares a stack that
    /// was missed after the last time, so that steady work in phases keeps all that it needs.
    void release_unneeded(std::size_t worthwhile) noexcept;

    /// The leased bytes that no `Scratch` holds.
    [[nodiscard]] std::size_t unused() const noexcept;

private:
    template <std::invocable<SegmentCache&, SegmentStack&, std::size_t> Visit>
    void for_each_stack(Visit visit) const;
    template <std::predicate<const SegmentStack&> Chosen>
    [[nodiscard]] std::size_t cached_bytes(Chosen chosen) const noexcept;
    template <std::predicate<const SegmentCache&, SegmentStack&> Chosen>
    void seize(Chosen chosen) noexcept;

    bool try_make_room(SegmentCache& cache, std::size_t size_class) noexcept;
    void pass_on(SegmentStack& drawer, std::size_t size_class,
                 std::span<std::byte* const> segments) noexcept;

    PerThread<SegmentCache> caches_;
    SegmentDepot depot_;
};

}  // namespace varena::detail
