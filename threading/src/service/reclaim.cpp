#include "service/reclaim.hpp"

#include <algorithm>

namespace varena::detail {
namespace {

// More than one thread keeps for single buffers of every size.
constexpr std::size_t spared_for_scratch = 64_MiB;

std::size_t turnover(const ServiceState& service) noexcept {
    return service.store.turnover() + service.tenants_growth;
}

}  // namespace

bool reclaim_is_due(const ServiceState& service, std::size_t size) noexcept {
    return turnover(service) + size >= std::max(service.next_reclaim.load(), 4_MiB);
}

// Looking at every cache must cost little beside the page faults of the growth that it may save.
std::size_t postpone_reclaim(ServiceState& service, std::size_t size) noexcept {
    const std::size_t growth = size + std::max(4_MiB, service.budget.charged() / 32);
    service.next_reclaim = turnover(service) + growth;
    return growth;
}

void reclaim_locked(ServiceState& service, std::size_t size, Grower grower) noexcept {
    // Others grow without a reclaim while the lock is held, and that is made up for here.
    const std::size_t committed = service.budget.charged();
    const std::size_t before = std::exchange(service.committed_at_reclaim, committed);
    const std::size_t growth =
        std::max(postpone_reclaim(service, size), committed - std::min(committed, before));

    IdleAllowance& allowance = service.store.allowance();
    if (grower == Grower::scratch) {
        service.caches.release_unneeded(spared_for_scratch);
    } else if (const std::size_t cached = service.caches.unused();
               cached > allowance.bytes(committed, cached)) {
        const std::size_t leased = service.leases.leased();
        service.caches.release_all();
        allowance.note_yielded(leased - service.leases.leased());
    }

    std::size_t idle = 0;
    service.tenants.for_each([&](Tenant& tenant) {
        tenant.collect_locked(Threads::sleeping);
        idle += tenant.idle_locked();
    });
    std::size_t wanted = std::min(growth, idle - std::min(idle, allowance.bytes(committed, idle)));
    service.tenants.for_each([&](Tenant& tenant) {
        if (wanted == 0 || tenant.idle_locked() == 0) return;
        const std::size_t purged = tenant.purge_locked(wanted, end_of_time).bytes;
        wanted -= std::min(wanted, purged);
        allowance.note_yielded(purged);
    });
}

std::size_t trim_locked(ServiceState& service, std::size_t keep) noexcept {
    service.caches.release_all();
    std::size_t released = 0;
    service.tenants.for_each([&](Tenant& tenant) {
        tenant.collect_locked(Threads::all);
        released += tenant.purge_locked(unlimited, end_of_time).bytes;
    });
    const std::size_t idle = service.store.idle();
    const std::size_t kept = align_down(std::min(keep, idle), service.store.unit());
    released += service.store.purge(kept != 0 ? idle - kept : unlimited);
    service.store.make_holes();
    return released;
}

}  // namespace varena::detail
