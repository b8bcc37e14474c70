#include <mutex>
#include <utility>

#include <varena/threading/detail/service/service_access.hpp>

namespace varena::detail {
namespace {

SegmentHeader* uncached(std::span<std::byte> run) noexcept {
    return run.empty() ? nullptr : SegmentHeader::create(run, SegmentTag{}.bits());
}

}  // namespace

SegmentHeader* ServiceAccess::take_segment(SegmentCache& own, std::size_t size_class,
                                           std::size_t least, bool frugal) const noexcept {
    const std::lock_guard guard{mutex()};
    const auto refill = [&] { return caches().refill(own.stacks[size_class], size_class); };
    if (SegmentHeader* segment = refill()) return segment;
    const std::size_t lease = caches().depot().shape_of(size_class).lease;
    if (!frugal || lease <= align_up(least, service_->heap_.unit()) ||
        service_->heap_.leased() + lease <= budget().limit() / 4) {
        service_->prepare_to_lease(lease);
        if (caches().depot().idle_count(size_class) != 0 || caches().depot().try_grow(size_class)) {
            return refill();
        }
    }
    if (SegmentHeader* segment = uncached(lease_locked(least, 1))) return segment;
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
    SegmentCache* cache = caches().local();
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
