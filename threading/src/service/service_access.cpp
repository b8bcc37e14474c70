#include <mutex>
#include <utility>

#include <varena/threading/detail/service/service_access.hpp>

namespace varena::detail {
namespace {

SegmentHeader* uncached(std::span<std::byte> run) noexcept {
    return run.empty() ? nullptr : SegmentHeader::create(run, SegmentTag{}.bits());
}

}  // namespace

SegmentCache* ServiceAccess::make_cache() const noexcept {
    SegmentCache* cache = caches().local(*service_);
    if (service_ == &default_service()) set_thread_shortcut(cache);
    return cache;
}

SegmentHeader* ServiceAccess::take_segment(SegmentCache& own, std::size_t size_class,
                                           std::size_t least, std::size_t modest) const noexcept {
    const auto refill = [&] { return caches().refill(own.stacks[size_class], size_class); };
    std::unique_lock guard{mutex()};
    if (SegmentHeader* segment = refill()) return segment;
    SegmentDepot& depot = caches().depot();
    if (depot.can_afford(size_class, std::max(least, modest))) {
        service_->prepare_to_lease(depot.shape_of(size_class).lease);
        if (depot.idle_count(size_class) != 0 || depot.try_grow(size_class)) return refill();
    }
    guard.unlock();
    if (SegmentHeader* segment = lease_segment(least, modest, false, nullptr)) return segment;
    guard.lock();
    return refill();  // That trimmed, which may have brought in part of a slab.
}

SegmentHeader* ServiceAccess::lease_segment(std::size_t least, std::size_t preferred, bool huge,
                                            const void* last_place) const noexcept {
    const std::lock_guard guard{mutex()};
    LeaseHeap& heap = service_->heap_;
    std::span<std::byte> run = heap.try_lease_at(last_place, std::max(least, preferred));
    if (run.empty() && preferred > least) {
        service_->prepare_to_lease(preferred);
        run = huge ? heap.try_lease_huge(preferred) : heap.try_lease(preferred, 1);
    }
    return uncached(run.empty() ? lease_locked(least, 1) : run);
}

std::size_t ServiceAccess::lease_after(SegmentHeader& segment, std::size_t bytes) const noexcept {
    const std::lock_guard guard{mutex()};
    return service_->heap_.try_lease_after(segment.memory(), bytes).size();
}

void ServiceAccess::give_back(SegmentHeader* list) const noexcept {
    while (list != nullptr) {
        SegmentHeader& segment = *std::exchange(list, list->next);
        const SegmentTag tag = SegmentTag::of(segment);
        if (tag.size_class == segment_class::none) {
            service_->release(segment.memory());
        } else {
            make_idle(segment, tag.size_class);
            keep(segment, tag.size_class, tag.thread);
        }
    }
}

void ServiceAccess::keep(SegmentHeader& segment, std::size_t size_class,
                         std::size_t taker) const noexcept {
    SegmentCache* cache = local_cache();
    SegmentStack* own = cache != nullptr ? &cache->stacks[size_class] : nullptr;
    const bool foreign = taker != known_thread_index();
    if (own != nullptr && (!foreign || SegmentCaches::has_room_for_foreign(*own)) &&
        own->try_push(&segment)) [[likely]] {
        return;
    }
    const std::lock_guard guard{mutex()};
    caches().overflow(own, size_class, segment, foreign);
}

void ServiceAccess::purge(std::size_t bytes) const noexcept {
    const std::lock_guard guard{mutex()};
    service_->heap_.purge(bytes);
}

void ServiceAccess::try_trim() const noexcept {
    if (!mutex().try_lock_briefly()) return;
    service_->trim_locked(0);
    mutex().unlock();
}

void ServiceAccess::attach(Tenant& tenant) const noexcept {
    const std::lock_guard guard{mutex()};
    tenant.next_ = std::exchange(service_->tenants_, &tenant);
    if (tenant.next_ != nullptr) tenant.next_->previous_ = &tenant;
}

void ServiceAccess::detach(Tenant& tenant) const noexcept {
    const std::lock_guard guard{mutex()};
    (tenant.previous_ != nullptr ? tenant.previous_->next_ : service_->tenants_) = tenant.next_;
    if (tenant.next_ != nullptr) tenant.next_->previous_ = tenant.previous_;
}

}  // namespace varena::detail
