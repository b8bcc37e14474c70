#pragma once

#include <cerrno>
#include <concepts>
#include <cstddef>

#include <varena/threading/detail/service/service_access.hpp>

/// Taking back what lies idle in one allocator or thread, for the sake of another.
///
/// A service grows to at most twice its recent peak of use, and 16 MiB. It checks after each 4 MiB
/// or 32nd of growth, and beyond the bound first empties all caches. The cache of a thread that is
/// just refilling it is left alone.
namespace varena::detail {

/// For a free that may make a system call. As `free` does, it must leave `errno` alone.
class KeepErrno {
public:
    KeepErrno() noexcept = default;
    KeepErrno(const KeepErrno&) = delete;
    KeepErrno& operator=(const KeepErrno&) = delete;
    ~KeepErrno() { errno = kept_; }

private:
    int kept_ = errno;
};

/// Whether enough has been allocated since the last reclaim to pay for another.
bool reclaim_is_due(const ServiceState& service, std::size_t size) noexcept;

/// The bound on idle memory: a service grows beyond twice what it has lately had in use, plus 12
/// MiB, only after all caches were emptied.
bool passes_bound(const ServiceState& service, std::size_t size) noexcept;

/// The service is about to grow by `size` bytes for a tenant, or with null for a lease. At the
/// bound it moves all caches to the store. Else it moves those of sleepers, and those of other
/// tenants if more is cached than the `IdleAllowance`. Then tenants with much room in their slabs
/// give up about as much as the service grows until the next reclaim.
void reclaim_locked(ServiceState& service, std::size_t size, const Tenant* grower) noexcept;

/// Returns all that is idle to the system, but for `keep` bytes, and with `unmap` also the
/// addresses that it can. Returns the number of bytes.
std::size_t trim_locked(ServiceState& service, std::size_t keep, bool unmap) noexcept;

/// Repeats `attempt` while it is refused for lack of memory, and `trim(unmap)` releases some. Other
/// threads may take what was released, so once is not enough.
template <std::predicate Attempt, std::invocable<bool> Trim>
bool insist(Attempt attempt, Trim trim) noexcept {
    for (int tries = 0; !attempt(); ++tries) {
        const Limit limit = last_limit();
        const bool scarce =
            limit == Limit::budget || limit == Limit::commit || limit == Limit::address_space;
        if (!scarce || tries == 16) return false;
        if (trim(limit == Limit::address_space) == 0) return attempt();
    }
    return true;
}

/// The same for a caller that does not hold the service's lock.
template <std::predicate Attempt>
bool insist(ServiceAccess service, Attempt attempt) noexcept {
    return insist(attempt, [service](bool unmap) { return service.try_trim(unmap); });
}

}  // namespace varena::detail
