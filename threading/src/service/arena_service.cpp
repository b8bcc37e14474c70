#include <algorithm>
#include <mutex>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/arena_service.hpp>

namespace varena {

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

std::span<std::byte> ArenaService::lease_locked(std::size_t size, std::size_t align) noexcept {
    if (size > budget_.limit()) {
        detail::refuse(Limit::budget, budget_.limit());
        return {};
    }
    prepare_to_lease(size);
    const std::span<std::byte> run = heap_.try_lease(size, align);
    if (!run.empty()) return run;
    trim_locked(0);
    return heap_.try_lease(size, align);
}

// Looking at every cache must cost little beside the page faults of the growth that it may save.
void ArenaService::prepare_to_lease(std::size_t size) noexcept {
    const std::size_t expected = heap_.warm() + (heap_.idle() < size ? size : 0);
    warm_at_last_reclaim_ = std::min(warm_at_last_reclaim_, heap_.warm());
    if (expected - warm_at_last_reclaim_ < 8_MiB) return;
    warm_at_last_reclaim_ = heap_.warm();
    caches_.release_unneeded();
}

std::size_t ArenaService::trim_locked(std::size_t keep) noexcept {
    caches_.release_all();
    const std::size_t kept = detail::align_down(std::min(keep, heap_.idle()), heap_.unit());
    std::size_t released = heap_.purge(heap_.idle() - kept);
    for (detail::Tenant* each = tenants_; each != nullptr; each = each->next_) {
        released += each->trim_locked();
    }
    return released;
}

Stats ArenaService::stats_locked() const noexcept {
    Stats stats{.used = heap_.leased() - std::min(heap_.leased(), caches_.unused()),
                .committed = budget_.charged(),
                .reserved = heap_.reserved()};
    for (const detail::Tenant* each = tenants_; each != nullptr; each = each->next_) {
        const Stats tenant = each->stats_locked();
        stats.used += tenant.used;
        stats.reserved += tenant.reserved;
    }
    stats.peak = peak_ = std::max({peak_, heap_.peak(), stats.used});
    return stats;
}

}  // namespace varena
