#include <mutex>
#include <utility>

#include <varena/threading/detail/service/service_access.hpp>

#include "service/reclaim.hpp"

namespace varena::detail {
namespace {

SegmentHeader* uncached(std::span<std::byte> run) noexcept {
    return run.empty() ? nullptr : SegmentHeader::create(run, SegmentTag{}.bits());
}

}  // namespace

SegmentCache* ServiceAccess::make_cache() const noexcept {
    SegmentCache* cache = caches().local(*service_);
    if (cache != nullptr) offer_thread_shortcut(service_, cache->thread, cache);
    return cache;
}

bool ServiceAccess::may_have_leased(const void* pointer) const noexcept {
    const std::span byte{pointer_to<std::byte>(address_of(pointer)), 1};
    if (store().holding(byte) == PageStore::Holding::foreign) return !os::is_mapped(pointer);
    const SlabTable* table = state().slabs;
    const SlabTable::Entry* entry = table != nullptr ? table->find(address_of(pointer)) : nullptr;
    return entry == nullptr || entry->slab == nullptr;
}

SlabTable& ServiceAccess::slab_table(const char* who) const {
    std::unique_lock guard{mutex()};
    if (state().slabs == nullptr) state().slabs = SlabTable::create();
    SlabTable* table = state().slabs;
    guard.unlock();
    if (table == nullptr) raise_refusal(who);
    return *table;
}

std::byte* ServiceAccess::take_segment(SegmentCache& own, std::size_t size_class,
                                       std::size_t needed) const noexcept {
    own.pulse.wake();
    const std::lock_guard guard{mutex()};
    if (std::byte* segment = caches().refill(own, size_class, false)) return segment;
    SegmentDepot& depot = caches().depot();
    if (!depot.can_afford(size_class, needed)) return nullptr;
    const std::size_t lease = depot.shape_of(size_class).lease;
    if (reclaim_is_due(state(), lease) && !state().leases.has_idle(lease)) {
        reclaim_locked(state(), lease, Grower::scratch);
    }
    const bool fresh = depot.idle_count(size_class) == 0;
    if (fresh && !depot.try_grow(size_class)) return nullptr;
    return caches().refill(own, size_class, fresh);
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
    return uncached(run.empty() ? lease_locked(least) : run);
}

std::size_t ServiceAccess::lease_after(SegmentHeader& segment, std::size_t bytes) const noexcept {
    const std::lock_guard guard{mutex()};
    if (reclaim_is_due(state(), bytes)) reclaim_locked(state(), bytes, Grower::scratch);
    return state().leases.try_lease_after(segment.memory(), bytes).size();
}

void ServiceAccess::give_back(SegmentHeader* list, SegmentCache* own) const noexcept {
    while (list != nullptr) {
        SegmentHeader& header = *std::exchange(list, list->next);
        const SegmentTag tag = SegmentTag::of(header);
        auto* const place = reinterpret_cast<std::byte*>(&header);
        if (tag.size_class == segment_class::none) {
            service_->release(header.memory());
        } else if (header.detached()) {
            keep(own, header.memory().data(), segment_class::bare, tag.thread);
            keep(own, place, segment_class::bare, tag.thread);
        } else {
            if (tag.further && own != nullptr && tag.thread == own->thread) {
                own->further[tag.size_class] -= std::min(own->further[tag.size_class], 1U);
            }
            keep(own, place + segment_class::overhead, tag.size_class, tag.thread);
        }
    }
}

void ServiceAccess::overflow(SegmentCache* own, std::byte* segment, std::size_t size_class,
                             bool foreign) const noexcept {
    const std::lock_guard guard{mutex()};
    caches().overflow(own, size_class, segment, foreign);
}

void ServiceAccess::beat(SegmentCache& own) noexcept {
    const ServiceAccess service{*own.service};
    if (!service.decay().beat(own.pulse)) return;
    for (std::size_t size_class = 0; size_class != segment_class::none; ++size_class) {
        own.collect(size_class);
    }
    if (SegmentCaches::has_unused(own)) {
        if (const std::unique_lock guard{service.mutex(), std::try_to_lock})
            service.caches().pass_on_unused(own);
    }
    for (SegmentStack& stack : own.stacks) stack.watch();
}

void ServiceAccess::prepare_to_lease(std::size_t size) const noexcept {
    if (reclaim_is_due(state(), size) && !state().leases.has_idle(size)) {
        reclaim_locked(state(), size, Grower::other);
    }
}

std::span<std::byte> ServiceAccess::lease_locked(std::size_t size) const noexcept {
    std::span<std::byte> run;
    if (!budget().could_hold(size)) return run;
    prepare_to_lease(size);
    insist([&] { return !(run = state().leases.try_lease(size)).empty(); },
           [&] { return trim_locked(state(), 0); });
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

bool ServiceAccess::reclaim_for(Tenant& tenant, std::size_t size) const noexcept {
    if (!reclaim_is_due(state(), size)) return false;
    if (state().tenants.count() == 1 && !caches().depot().has_segments() && !tenant.has_spare()) {
        postpone_reclaim(state(), size);
        return false;
    }
    const std::unique_lock guard{mutex(), std::try_to_lock};
    if (guard) reclaim_locked(state(), size, Grower::other);
    return guard.owns_lock();
}

void ServiceAccess::note_growth(Tenant& tenant, std::size_t bytes) const noexcept {
    reclaim_for(tenant, bytes);
    state().tenants_growth += bytes;
    store().make_way(bytes);
}

std::size_t ServiceAccess::try_trim() const noexcept {
    if (!mutex().try_lock_briefly()) return store().purge(unlimited);
    const std::lock_guard guard{mutex(), std::adopt_lock};
    return trim_locked(state(), 0);
}

}  // namespace varena::detail
