#include <algorithm>
#include <mutex>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena {

using detail::CacheSlot;
using detail::SegmentCache;
using detail::SegmentHeader;

constinit detail::DefaultService detail::default_storage;

ArenaService::ArenaService(const Options& options) : ArenaService(options, Unchecked{}) {
    if (!detail::is_power_of_two(options.segment_size) || options.segment_size < 4_KiB ||
        options.segment_size > 1_GiB) {
        detail::bad_option(name, "segment_size", options.segment_size,
                           "a power of two from 4096 to", 1_GiB);
    }
    if (options.budget < heap_.unit()) {
        detail::bad_option(name, "budget", options.budget, "at least one segment:", heap_.unit());
    }
    if (options.reservation_size < options.segment_size) {
        detail::bad_option(name, "reservation_size", options.reservation_size, "at least",
                           options.segment_size);
    }
    if (options.reservation_size > detail::max_request) {
        detail::bad_option(name, "reservation_size", options.reservation_size, "at most",
                           detail::max_request);
    }
}

ArenaService::~ArenaService() {
    // In a forked child, the leases of the vanished threads never come back.
    if ((stats().used == 0 && tenants_ == nullptr) || mutex_.inherited()) return;
    detail::misuse(MisuseKind::still_in_use, name, this);
}

std::span<std::byte> ArenaService::try_lease(std::size_t size) noexcept {
    if (!detail::admissible(size, 1)) return {};
    const std::lock_guard guard{mutex_};
    const std::span<std::byte> segment = lease_locked(size, 1);
    detail::annotate::accessible(segment.data(), segment.size());
    return segment;
}

void ArenaService::release(std::span<std::byte> segment) noexcept {
    if (segment.empty()) return;
    const std::lock_guard guard{mutex_};
    heap_.release(segment);
}

std::size_t ArenaService::trim(std::size_t keep) noexcept {
    const std::lock_guard guard{mutex_};
    return trim_locked(keep);
}

Stats ArenaService::stats() const noexcept {
    const std::lock_guard guard{mutex_};
    return stats_locked();
}

MemoryMap ArenaService::memory_map() const {
    detail::MapBuilder map{name};
    const std::lock_guard guard{mutex_};
    heap_.describe(map);
    for (const detail::Tenant* each = tenants_; each != nullptr; each = each->next_) {
        each->describe_locked(map);
    }
    return map.finish(stats_locked());
}

std::span<std::byte> ArenaService::lease_locked(std::size_t size, std::size_t align,
                                                std::size_t preferred) noexcept {
    if (size > budget_.limit()) {
        detail::refuse(Limit::budget, budget_.limit());
        return {};
    }
    std::span<std::byte> run;
    if (preferred > size) run = heap_.try_lease(preferred, align);
    if (run.empty()) run = heap_.try_lease(size, align);
    if (run.empty()) {
        trim_locked(0);
        run = heap_.try_lease(size, align);
    }
    peak_ = std::max(peak_, heap_.leased());
    return run;
}

SegmentHeader* ArenaService::lease_segment(std::size_t size, std::size_t preferred, CacheSlot* slot,
                                           const void* last_place) noexcept {
    const std::lock_guard guard{mutex_};
    // The slot may have looked empty only because a trim was trying to seize it.
    if (SegmentHeader* restored = slot != nullptr ? slot->try_take() : nullptr) return restored;
    std::span<std::byte> run = heap_.try_lease_at(last_place, std::max(size, preferred));
    if (run.empty()) run = lease_locked(size, 1, preferred);
    if (run.empty()) return nullptr;
    peak_ = std::max(peak_, heap_.leased());
    if (run.size() != preferred) slot = nullptr;
    SegmentHeader* segment = SegmentHeader::create(run, slot);
    if (slot != nullptr) slot->fill(*segment);
    return segment;
}

SegmentHeader* ArenaService::lease_cached(std::size_t size, std::size_t preferred) noexcept {
    SegmentCache* cache = caches_.local();
    const std::size_t unit = heap_.unit();
    for (std::size_t index = detail::annotate::watched() ? 1 : 0;
         cache != nullptr && index != cache->slots.size(); ++index) {
        CacheSlot& slot = cache->slots[index];
        const std::size_t slot_size = SegmentCache::units[index] * unit;
        if (slot_size < size || slot.taken()) continue;
        SegmentHeader* segment = slot.try_take();
        return segment != nullptr ? segment : lease_segment(size, slot_size, &slot);
    }
    return lease_segment(size, preferred, nullptr);
}

void ArenaService::seize_cached_segments() noexcept {
    const SegmentCache* const own = caches_.near();
    bool needs_fence = false;
    caches_.for_each([&](SegmentCache& cache) {
        for (CacheSlot& slot : cache.slots) needs_fence |= slot.begin_seizure() && &cache != own;
    });
    const bool fenced = needs_fence && detail::os::fence_all_threads();
    caches_.for_each([&](SegmentCache& cache) {
        for (CacheSlot& slot : cache.slots) {
            if (SegmentHeader* segment = slot.end_seizure(fenced || &cache == own)) {
                heap_.release(segment->memory());
            }
        }
    });
}

std::size_t ArenaService::trim_locked(std::size_t keep) noexcept {
    seize_cached_segments();
    const std::size_t kept = detail::align_down(std::min(keep, heap_.idle()), heap_.unit());
    std::size_t released = heap_.purge(heap_.idle() - kept);
    for (detail::Tenant* each = tenants_; each != nullptr; each = each->next_) {
        released += each->trim_locked();
    }
    return released;
}

Stats ArenaService::stats_locked() const noexcept {
    Stats stats{
        .used = heap_.leased(), .committed = budget_.charged(), .reserved = heap_.reserved()};
    caches_.for_each([&](const SegmentCache& cache) {
        for (const CacheSlot& slot : cache.slots) {
            if (const SegmentHeader* idle = slot.idle_segment()) stats.used -= idle->size;
        }
    });
    for (const detail::Tenant* each = tenants_; each != nullptr; each = each->next_) {
        const Stats tenant = each->stats_locked();
        stats.used += tenant.used;
        stats.reserved += tenant.reserved;
    }
    stats.peak = peak_ = std::max(peak_, stats.used);
    return stats;
}

namespace detail {

namespace {

// Each segment doubles the chain, so that a large arena rarely takes the lock.
std::size_t next_segment_size(const SegmentChain& chain, std::size_t expected = 0) noexcept {
    return std::min(std::max(chain.used(), std::bit_ceil(expected)), 4_MiB);
}

}  // namespace

void* ServiceAccess::allocate(SegmentChain& chain, std::size_t size,
                              std::size_t align) const noexcept {
    if (!admissible(size, align)) return nullptr;
    if (void* block = chain.try_fit(size, align)) return block;
    SegmentHeader* segment =
        service_->lease_cached(SegmentHeader::size_for(size, align), next_segment_size(chain));
    return segment != nullptr ? chain.extend(*segment, size, align) : nullptr;
}

void* ServiceAccess::extend(SegmentChain& chain, std::size_t size, std::size_t align,
                            std::size_t expected, const void*& last_place) const noexcept {
    SegmentHeader* segment =
        service_->lease_segment(SegmentHeader::size_for(size, align),
                                next_segment_size(chain, expected), nullptr, last_place);
    if (segment == nullptr) return nullptr;
    last_place = segment;
    return chain.extend(*segment, size, align);
}

void ServiceAccess::give_back(SegmentHeader* list) const noexcept {
    std::unique_lock guard{mutex(), std::defer_lock};
    while (list != nullptr) {
        SegmentHeader& segment = *std::exchange(list, std::exchange(list->next, nullptr));
        if (segment.home != nullptr) {
            static_cast<CacheSlot*>(segment.home)->put_back();
        } else {
            if (!guard.owns_lock()) guard.lock();
            release_locked(segment.memory());
        }
    }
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

}  // namespace detail
}  // namespace varena
