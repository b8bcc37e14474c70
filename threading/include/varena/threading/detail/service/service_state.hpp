#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>

#include <varena/threading/detail/service/decay.hpp>
#include <varena/threading/detail/service/lease_heap.hpp>
#include <varena/threading/detail/service/page_store.hpp>
#include <varena/threading/detail/service/segment_caches.hpp>
#include <varena/threading/detail/service/slab_table.hpp>
#include <varena/threading/detail/service/tenants.hpp>
#include <varena/threading/detail/threads/fork_safe_mutex.hpp>

namespace varena::detail {

/// The parts of an `ArenaService`.
struct ServiceState {
    constexpr ServiceState(std::size_t limit, const PageStore::Shape& shape,
                           std::size_t dense_after, std::chrono::milliseconds period) noexcept
        : caches(&leases),
          huge_after(dense_after),
          decay(this, period),
          store(shape, budget),
          budget(limit),
          leases(&store) {}
    ServiceState(const ServiceState&) = delete;
    ServiceState& operator=(const ServiceState&) = delete;
    ~ServiceState() { SlabTable::destroy(slabs); }

    SegmentCaches caches;
    std::size_t huge_after;
    Decay decay;
    PageStore store;
    alignas(cache_line) Budget budget;
    std::atomic<std::size_t> tenants_growth{0};  ///< All that tenants have committed by themselves.
    std::atomic<std::size_t> next_reclaim{0};    ///< When that and the store's turnover reach this.

    /// It guards the leases, the caches' depot and the list of tenants.
    alignas(cache_line) mutable ForkSafeMutex mutex;
    LeaseHeap leases;
    Tenants tenants;
    std::atomic<SlabTable*> slabs{nullptr};  ///< It is set once, under the mutex.
    std::size_t committed_at_reclaim = 0;
};

}  // namespace varena::detail
