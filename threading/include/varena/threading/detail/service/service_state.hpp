#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>

#include <varena/threading/detail/heap/heap_cache.hpp>
#include <varena/threading/detail/heap/slab_table.hpp>
#include <varena/threading/detail/service/decay.hpp>
#include <varena/threading/detail/service/lease_heap.hpp>
#include <varena/threading/detail/service/tenants.hpp>
#include <varena/threading/detail/store/page_store.hpp>
#include <varena/threading/detail/threads/fork_safe_mutex.hpp>

namespace varena::detail {

class Engine;
class ServiceAccess;

Engine* create_scratch_engine(const ServiceAccess& service, HeapCacheTable& caches) noexcept;

/// The parts of an `ArenaService`.
struct ServiceState {
    constexpr ServiceState(std::size_t limit, const PageStore::Shape& shape,
                           std::size_t dense_after, std::chrono::milliseconds period) noexcept
        : huge_after(dense_after),
          decay(this, period),
          store(shape, budget),
          budget(limit),
          leases(&store) {}
    ServiceState(const ServiceState&) = delete;
    ServiceState& operator=(const ServiceState&) = delete;
    ~ServiceState();

    /// Needs the mutex. It leaves `peak` at 0.
    [[nodiscard]] Stats stats() const noexcept;

    HeapCacheTable scratch_caches;
    std::atomic<Engine*> scratch_engine{nullptr};  ///< It is made for the first `Scratch`.
    std::atomic<SlabTable*> slabs{nullptr};        ///< It is made for the first engine.
    /// An engine refers to the code that made it. So that is the service's own copy of varena, and
    /// not that of a plugin which may be unloaded first.
    decltype(&create_scratch_engine) create_engine = create_scratch_engine;
    std::size_t huge_after;
    Decay decay;
    PageStore store;
    alignas(cache_line) Budget budget;
    std::atomic<std::size_t> tenants_growth{0};  ///< All that tenants have committed by themselves.
    std::atomic<std::size_t> next_reclaim{0};    ///< When that and the store's turnover reach this.
    /// The most that a reclaim found in use, as far as the service still has that much.
    std::atomic<std::size_t> recent_peak{0};

    /// It guards all that follows.
    alignas(cache_line) mutable ForkSafeMutex mutex;
    LeaseHeap leases;
    Tenants tenants;
    std::size_t committed_at_reclaim = 0;
};

}  // namespace varena::detail
