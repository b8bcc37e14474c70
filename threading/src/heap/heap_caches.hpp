#pragma once

#include <atomic>
#include <cstddef>
#include <span>

#include <varena/core/detail/annotations.hpp>
#include <varena/threading/detail/heap/heap_cache.hpp>

#include "heap/slab_depot.hpp"

namespace varena::detail {

/// The caches that threads have of one engine, and how much each may hold.
///
/// A stack starts small, and grows to 256 KiB as it is used. Beyond that it grows only while it is
/// full and empty in turns. In each round of decay it is emptied, and shrinks if it was not used.
class HeapCaches {
public:
    HeapCaches(HeapRuns& runs, SlabDepot& slabs, HeapCacheTable& table) noexcept;

    /// The calling thread's, if it has one.
    [[nodiscard]] HeapCache* find() const noexcept { return table_->own(); }

    /// The same, made at the first call. Null while memory is watched, or if the system refuses.
    HeapCache* local() noexcept {
        HeapCache* cache = table_->own();
        return cache != nullptr || watched_ ? cache : make();
    }

    [[nodiscard]] bool watched() const noexcept { return watched_; }

    /// The most bytes that one thread may cache.
    [[nodiscard]] std::size_t allowance() const noexcept { return allowance_; }

    // These are for the owner, which has the claim.

    /// Notes that the stack was empty. Returns where to put a batch, which may be no room at all.
    std::span<void*> after_miss(HeapCache& cache, std::size_t size_class) noexcept;

    /// Takes a block for which the stack had no room.
    void overflow(HeapCache& cache, std::size_t size_class, void* block) noexcept;

    /// Call it on every slow path. It drives decay.
    void tend(HeapCache& cache) noexcept;

    // These are for any thread.

    /// Gives blocks of a class back to their slabs, or to the store.
    void release(std::size_t size_class, std::span<void* const> blocks) noexcept;

    /// Empties the calling thread's cache. Returns the number of bytes.
    std::size_t empty_own() noexcept;

    /// Whether a thread has fallen asleep on cached blocks.
    bool look_for_sleepers() noexcept;

    /// Under the service's lock.
    void collect(Threads threads) noexcept;

    [[nodiscard]] std::size_t cached(std::size_t size_class) const noexcept;

private:
    HeapCache* make() noexcept;
    std::size_t empty(HeapCache& claimed) noexcept;
    void grow(HeapCache& cache, std::size_t size_class, std::size_t regretted) noexcept;
    void set_limit(HeapCache& cache, std::size_t size_class, std::size_t limit) noexcept;
    void give_up(HeapStack& stack, std::size_t size_class, std::span<void* const> blocks) noexcept;

    HeapRuns* runs_;
    SlabDepot* slabs_;
    HeapCacheTable* table_;
    std::size_t allowance_;
    bool watched_ = annotate::watched();
    std::atomic<HeapCache*> newest_{nullptr};
};

}  // namespace varena::detail
