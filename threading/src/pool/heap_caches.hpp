#pragma once

#include <atomic>
#include <cstddef>
#include <span>

#include <varena/threading/detail/pool/heap_cache.hpp>

#include "pool/slab_depot.hpp"

namespace varena::detail {

/// The caches that threads have of one heap, and how much each may hold.
///
/// A stack starts small, and grows to 64 KiB as it is used. Beyond that it grows only while it is
/// full and empty in turns. What lies unused in it goes back, and it shrinks again.
class HeapCaches {
public:
    HeapCaches(HeapRuns& runs, SlabDepot& slabs, HeapCacheTable& table) noexcept;

    /// The calling thread's. Null while memory is watched, or if the system refuses.
    HeapCache* local() noexcept {
        HeapCache* cache = table_->find();
        return cache != nullptr || allowance_ == 0 ? cache : make();
    }

    // These are for the owner, which has the claim.

    /// What the stack holds after all, if it only failed for a watch or a seizure.
    static void* try_pop(HeapStack& stack) noexcept;

    /// Notes that the stack was empty. Returns where to put a batch, which may be no room at all.
    std::span<void*> after_miss(HeapCache& cache, std::size_t size_class) noexcept;

    /// Takes a block for which the stack had no room.
    void overflow(HeapCache& cache, std::size_t size_class, void* block) noexcept;

    /// Call it on every slow path. It drives decay, and lets go of what the thread does not use.
    void tend(HeapCache& cache) noexcept;

    void flush(HeapCache& cache) noexcept;

    // These are for any thread.

    /// Gives blocks of a class back to their slabs, or to the store.
    void release(std::size_t size_class, std::span<void* const> blocks) noexcept;

    /// Whether a thread has fallen asleep on cached blocks.
    bool look_for_sleepers() noexcept;

    /// Under the service's lock.
    void collect(Threads threads) noexcept;

    [[nodiscard]] std::size_t cached(std::size_t size_class) const noexcept;

private:
    HeapCache* make() noexcept;
    void grow(HeapCache& cache, std::size_t size_class, std::size_t regretted) noexcept;
    void set_limit(HeapCache& cache, std::size_t size_class, std::size_t limit) noexcept;
    void tidy(HeapCache& cache) noexcept;

    HeapRuns* runs_;
    SlabDepot* slabs_;
    HeapCacheTable* table_;
    std::size_t allowance_;  // For each thread, in bytes.
    std::atomic<HeapCache*> newest_{nullptr};
};

}  // namespace varena::detail
