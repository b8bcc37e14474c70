#include "service/idle_memory.hpp"

#include <algorithm>

namespace varena::detail {
namespace {

std::size_t turnover(const ServiceState& service) noexcept {
    return service.store.turnover() + service.tenants_growth;
}

std::size_t idle_in_tenants(const ServiceState& service) noexcept {
    std::size_t idle = 0;
    service.tenants.for_each([&](const Tenant& tenant) { idle += tenant.idle_locked(); });
    return idle;
}

void collect_for_growth(ServiceState& service, std::size_t size, const Tenant* grower) noexcept {
    const Stats stats = service.stats();
    const std::size_t peak =
        std::max(std::min(service.recent_peak.load(), stats.committed), stats.used + size);
    service.recent_peak = peak;
    const std::size_t idle = service.store.idle();
    const std::size_t known = stats.used + idle + idle_in_tenants(service);
    const std::size_t cached = stats.committed - std::min(stats.committed, known);
    IdleAllowance& allowance = service.store.allowance();
    const bool all = passes_bound(service, size);
    const bool others = cached > allowance.bytes(stats.committed, peak);
    service.tenants.for_each([&](Tenant& tenant) {
        tenant.collect_locked(all || (others && &tenant != grower) ? Threads::all
                                                                   : Threads::sleeping);
    });
    if (others) allowance.note_yielded(std::max(service.store.idle(), idle) - idle);
}

}  // namespace

bool reclaim_is_due(const ServiceState& service, std::size_t size) noexcept {
    return turnover(service) + size >= std::max(service.next_reclaim.load(), 4_MiB);
}

bool passes_bound(const ServiceState& service, std::size_t size) noexcept {
    const std::size_t peak = std::max(service.recent_peak.load(), size);
    return service.budget.charged() + size > 2 * peak + 12_MiB;
}

void reclaim_locked(ServiceState& service, std::size_t size, const Tenant* grower) noexcept {
    // Looking at every cache must cost little beside the page faults of the growth that it may
    // save.
    const std::size_t committed = service.budget.charged();
    const std::size_t interval = size + std::max(4_MiB, committed / 32);
    service.next_reclaim = turnover(service) + interval;
    // Others grow without a reclaim while the lock is held, and that is made up for here.
    const std::size_t before = std::exchange(service.committed_at_reclaim, committed);
    const std::size_t growth = std::max(interval, committed - std::min(committed, before));

    collect_for_growth(service, size, grower);
    const std::size_t idle = idle_in_tenants(service);
    const std::size_t busy = committed - std::min(committed, idle);
    IdleAllowance& allowance = service.store.allowance();
    std::size_t wanted = std::min(growth, idle - std::min(idle, allowance.bytes(committed, busy)));
    service.tenants.for_each([&](Tenant& tenant) {
        if (wanted == 0 || tenant.idle_locked() == 0) return;
        const std::size_t purged = tenant.purge_locked(wanted, end_of_time).bytes;
        wanted -= std::min(wanted, purged);
        allowance.note_yielded(purged);
    });
}

std::size_t trim_locked(ServiceState& service, std::size_t keep, bool unmap) noexcept {
    std::size_t released = 0;
    service.tenants.for_each([&](Tenant& tenant) {
        tenant.collect_locked(Threads::all);
        released += tenant.purge_locked(unlimited, end_of_time).bytes;
    });
    const std::size_t idle = service.store.idle();
    const std::size_t kept = align_down(std::min(keep, idle), service.store.unit());
    return released + service.store.trim(kept != 0 ? idle - kept : unlimited, unmap);
}

}  // namespace varena::detail
