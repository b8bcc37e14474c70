#pragma once

#include <concepts>
#include <cstddef>

#include <varena/threading/detail/service/service_state.hpp>

/// Taking back what lies idle in one allocator, for the sake of another.
namespace varena::detail {

/// Who needs memory. Scratch is patient with its own caches, whose classes take turns.
enum class Grower : bool { scratch, other };

/// Whether enough has been allocated since the last reclaim to pay for another.
bool reclaim_is_due(const ServiceState& service, std::size_t size) noexcept;

/// Starts the wait for the next. Returns how much the service may grow until then.
std::size_t postpone_reclaim(ServiceState& service, std::size_t size) noexcept;

/// The service is about to grow by `size` bytes. Moves what is cached but not in use to the store,
/// and has tenants with much to spare give up about as much as the service grows until the next.
void reclaim_locked(ServiceState& service, std::size_t size, Grower grower) noexcept;

/// Returns all that is idle to the system, but for `keep` bytes. Returns the number of bytes.
std::size_t trim_locked(ServiceState& service, std::size_t keep) noexcept;

/// Repeats `attempt` while it is refused for lack of memory, and `trim` releases some. Other
/// threads may take what was released, so once is not enough.
template <std::predicate Attempt, std::invocable Trim>
bool insist(Attempt attempt, Trim trim) noexcept {
    for (int tries = 0; !attempt(); ++tries) {
        const Limit limit = last_limit();
        const bool scarce =
            limit == Limit::budget || limit == Limit::commit || limit == Limit::address_space;
        if (!scarce || tries == 16) return false;
        if (trim() == 0) return attempt();
    }
    return true;
}

}  // namespace varena::detail
