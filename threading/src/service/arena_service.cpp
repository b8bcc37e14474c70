#include <algorithm>
#include <mutex>
#include <stdexcept>
#include <string>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/map_builder.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/detail/service/service_access.hpp>

#include "heap/engine.hpp"
#include "service/idle_memory.hpp"

namespace varena {

ArenaService::ArenaService(const Options& options) : ArenaService(options, Unchecked{}) {
    if (!detail::is_power_of_two(options.segment_size) || options.segment_size < 4_KiB ||
        options.segment_size > 1_GiB) {
        detail::bad_option(name, "segment_size", options.segment_size,
                           "a power of two from 4096 to", 1_GiB);
    }
    if (const std::size_t unit = state_.store.unit(); options.budget < unit) {
        detail::bad_option(name, "budget", options.budget, "at least one segment:", unit);
    }
    if (options.reservation_size < options.segment_size) {
        detail::bad_option(name, "reservation_size", options.reservation_size, "at least",
                           options.segment_size);
    }
    if (options.reservation_size > detail::max_request) {
        detail::bad_option(name, "reservation_size", options.reservation_size, "at most",
                           detail::max_request);
    }
    if (options.decay && options.decay->count() < 0) {
        throw std::invalid_argument(
            std::string("varena::") + name + ": decay is " +
            std::to_string(options.decay->count()) +
            " ms, but must be at least 0, or milliseconds::max() for never");
    }
}

ArenaService::~ArenaService() {
    // In a forked child, the leases of the vanished threads never come back.
    if (!detail::ServiceAccess{*this}.is_in_use() || state_.mutex.inherited()) return;
    detail::misuse(MisuseKind::still_in_use, name, this);
}

std::span<std::byte> ArenaService::try_lease(std::size_t size) noexcept {
    if (!detail::admissible(size, 1)) return {};
    const std::lock_guard guard{state_.mutex};
    const std::span<std::byte> segment = detail::ServiceAccess{*this}.lease_locked(size);
    detail::annotate::accessible(segment.data(), segment.size());
    return segment;
}

void ArenaService::release(std::span<std::byte> segment) noexcept {
    if (segment.empty()) return;
    const detail::Moment now = detail::os::now();
    {
        const std::lock_guard guard{state_.mutex};
        state_.leases.release(segment, now);
    }
    state_.decay.advance(now);
}

std::size_t ArenaService::trim(std::size_t keep) noexcept {
    const std::lock_guard guard{state_.mutex};
    return detail::trim_locked(state_, keep, false);
}

Stats ArenaService::stats() const noexcept {
    const std::lock_guard guard{state_.mutex};
    return stats_locked();
}

MemoryMap ArenaService::memory_map() const {
    detail::MapBuilder map{name};
    const std::lock_guard guard{state_.mutex};
    state_.store.describe(map);
    state_.tenants.for_each([&](const detail::Tenant& tenant) { tenant.describe_locked(map); });
    return map.finish(stats_locked());
}

Stats ArenaService::stats_locked() const noexcept {
    Stats stats = state_.stats();
    const detail::Engine* scratch = state_.scratch_engine;
    stats.peak = peak_ = std::max(
        {peak_, state_.leases.peak(), scratch != nullptr ? scratch->runs().peak() : 0, stats.used});
    return stats;
}

Stats detail::ServiceState::stats() const noexcept {
    Stats all{.used = leases.leased(), .committed = budget.charged(), .reserved = store.reserved()};
    tenants.for_each([&](const Tenant& tenant) {
        const Stats own = tenant.stats_locked();
        all.used += own.used;
        all.reserved += own.reserved;
    });
    return all;
}

detail::ServiceState::~ServiceState() {
    Engine::destroy(scratch_engine);
    SlabTable::destroy(slabs);
}

}  // namespace varena
