#pragma once

#include <concepts>
#include <memory>

#include <varena/threading/detail/service/tenants.hpp>
#include <varena/threading/detail/threads/cache_claim.hpp>
#include <varena/threading/detail/threads/pulse.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>
#include <varena/vm/detail/os_threads.hpp>

/// The two ways into a thread's cache of blocks, beside the inline path.
namespace varena::detail {

template <class Cache>
concept ClaimableCache = requires(Cache& cache) {
    { cache.claim } -> std::same_as<CacheClaim&>;
    { cache.pulse } -> std::same_as<Pulse&>;
    { cache.thread } -> std::convertible_to<std::size_t>;
    cache.stacks[0].begin_seizure();
};

struct ReleaseClaim {
    void operator()(ClaimableCache auto* cache) const noexcept { cache->claim.release(); }
};
template <ClaimableCache Cache>
using Claimed = std::unique_ptr<Cache, ReleaseClaim>;

/// For its owner. Null if `cache` is, or if a collector has it.
template <ClaimableCache Cache>
Claimed<Cache> try_claim(Cache* cache) noexcept {
    return Claimed<Cache>{
        cache != nullptr && cache->claim.try_take(CacheClaim::Holder::owner) ? cache : nullptr};
}

/// Under the service's lock. Begins to seize the caches that `for_each` visits, fences once, and
/// calls `empty(cache, fenced)` for each, which is to end the seizure of its stacks.
template <ClaimableCache Cache, std::invocable<void (*)(Cache&)> ForEach,
          std::invocable<Cache&, bool> Empty>
void collect_caches(Threads threads, ForEach for_each, Empty empty) noexcept {
    const std::size_t own = known_thread_index();
    bool any = false;
    bool needs_fence = false;
    for_each([&](Cache& cache) {
        if (threads == Threads::sleeping && !cache.pulse.look()) return;
        if (!cache.claim.try_take(CacheClaim::Holder::collector)) return cache.pulse.demand_round();
        any = true;
        cache.pulse.settle();
        for (auto& stack : cache.stacks) {
            if (stack.size() == 0) continue;
            stack.begin_seizure();
            needs_fence |= cache.thread != own;
        }
    });
    if (!any) return;
    const bool fenced = !needs_fence || os::fence_all_threads();
    for_each([&](Cache& cache) {
        if (!cache.claim.is_with(CacheClaim::Holder::collector)) return;
        // Where a sandbox forbids the fence, the caches of threads that have ended can still go.
        const bool borrowed = !fenced && try_borrow_thread_index(cache.thread);
        empty(cache, fenced || borrowed || cache.thread == own);
        if (borrowed) return_thread_index(cache.thread);
        cache.claim.release();
    });
}

}  // namespace varena::detail
