#include <mutex>
#include <utility>

#include <varena/threading/detail/service/service_access.hpp>

#include "heap/engine.hpp"
#include "service/idle_memory.hpp"

namespace varena::detail {

Engine* create_scratch_engine(const ServiceAccess& service, HeapCacheTable& caches) noexcept {
    return Engine::create(service, caches, unlimited, "Scratch");
}

Engine* ServiceAccess::make_scratch_engine() const noexcept {
    if (Engine* none = nullptr; scratch_engine() == none) {
        Engine* fresh = state().create_engine(*this, state().scratch_caches);
        if (!state().scratch_engine.compare_exchange_strong(none, fresh)) Engine::destroy(fresh);
    }
    Engine* engine = scratch_engine();
    if (engine == nullptr || scratch_cache() != nullptr) return engine;
    if (HeapCache* cache = engine->caches().local())
        offer_thread_shortcut(service_, cache->thread, cache);
    return engine;
}

bool ServiceAccess::make_slab_table() const noexcept {
    if (state().slabs != nullptr) return true;
    SlabTable* none = nullptr;
    SlabTable* fresh = SlabTable::create();
    if (!state().slabs.compare_exchange_strong(none, fresh)) SlabTable::destroy(fresh);
    return state().slabs != nullptr;
}

bool ServiceAccess::may_have_leased(const void* pointer) const noexcept {
    const std::span byte{pointer_to<std::byte>(address_of(pointer)), 1};
    if (store().holding(byte) == PageStore::Holding::foreign) return !os::is_mapped(pointer);
    const SlabTable* table = state().slabs;
    const SlabTable::Entry* entry = table != nullptr ? table->find(address_of(pointer)) : nullptr;
    return entry == nullptr || entry->slab == nullptr ||
           table->class_at(pointer, SlabTable::tag_for(&state().scratch_caches)) <=
               SlabTable::freed;
}

SegmentHeader* ServiceAccess::lease_segment(std::size_t least, std::size_t preferred, bool huge,
                                            const void* last_place) const noexcept {
    const std::lock_guard guard{mutex()};
    LeaseHeap& heap = state().leases;
    std::span<std::byte> run = heap.try_lease_at(last_place, std::max(least, preferred));
    if (run.empty() && preferred > least) {
        prepare_to_lease(preferred);
        run = huge ? heap.try_lease_huge(preferred) : heap.try_lease(preferred);
    }
    if (run.empty()) run = lease_locked(least);
    return run.empty() ? nullptr : SegmentHeader::create(run, 0);
}

void ServiceAccess::give_back(SegmentHeader* list) const noexcept {
    while (list != nullptr) service_->release(std::exchange(list, list->next)->memory());
}

void ServiceAccess::prepare_to_lease(std::size_t size) const noexcept {
    if (reclaim_is_due(state(), size) && !state().leases.has_idle(size)) {
        reclaim_locked(state(), size, nullptr);
    }
}

std::span<std::byte> ServiceAccess::lease_locked(std::size_t size) const noexcept {
    std::span<std::byte> run;
    if (!budget().could_hold(size)) return run;
    prepare_to_lease(size);
    insist([&] { return !(run = state().leases.try_lease(size)).empty(); },
           [&](bool unmap) { return trim_locked(state(), 0, unmap); });
    return run;
}

void ServiceAccess::attach(Tenant& tenant) const noexcept {
    const std::lock_guard guard{mutex()};
    state().tenants.add(tenant);
}

void ServiceAccess::detach(Tenant& tenant) const noexcept {
    const std::lock_guard guard{mutex()};
    state().tenants.remove(tenant);
}

bool ServiceAccess::is_bloated_with(std::size_t size) const noexcept {
    return reclaim_is_due(state(), size) && passes_bound(state(), size);
}

bool ServiceAccess::reclaim_for(const Tenant& tenant, std::size_t size) const noexcept {
    if (!reclaim_is_due(state(), size)) return false;
    const std::unique_lock guard{mutex(), std::try_to_lock};
    if (guard) reclaim_locked(state(), size, &tenant);
    return guard.owns_lock();
}

void ServiceAccess::note_growth(const Tenant& tenant, std::size_t bytes) const noexcept {
    reclaim_for(tenant, bytes);
    state().tenants_growth += bytes;
    store().make_way(bytes);
}

std::size_t ServiceAccess::try_trim(bool unmap) const noexcept {
    if (!mutex().try_lock_briefly()) return store().purge(unlimited);
    const std::lock_guard guard{mutex(), std::adopt_lock};
    return trim_locked(state(), 0, unmap);
}

}  // namespace varena::detail
