#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>

#include <varena/threading/detail/threads/pulse.hpp>
#include <varena/vm/detail/os_clock.hpp>

namespace varena::detail {

struct ServiceState;

/// Returns to the system what has stayed idle for a period, in steps that ordinary calls take.
///
/// A period has sixteen rounds. Each round moves what threads have in their caches to where its age
/// is known. What is then found to be too old is purged over two rounds.
class Decay {
public:
    constexpr Decay(ServiceState* service, std::chrono::milliseconds period) noexcept
        : service_(service),
          period_(static_cast<Moment>(period.count())),
          round_(static_cast<std::uint32_t>(std::clamp<Moment>(period_ / 16, 1, 3'600'000))),
          next_step_(never() ? end_of_time : 0) {}

    /// For the owner of a cache. True if a round has begun, so that it should empty it. It may not
    /// hold the service's lock.
    bool beat(Pulse& pulse) noexcept;

    /// Takes a step if one is due. Returns when the next is. It never waits for the service's lock.
    Moment advance(Moment now) noexcept;

private:
    [[nodiscard]] constexpr bool never() const noexcept { return period_ >= Moment{1} << 60U; }
    bool step(Moment now, Moment pause) noexcept;
    std::size_t share_of(std::size_t idle, Moment pause) noexcept;
    bool tend_tenants(Moment cutoff, Moment pause, std::size_t purged) noexcept;

    ServiceState* service_;
    Moment period_;
    std::uint32_t round_;
    std::atomic<Moment> next_step_;
    std::atomic<Moment> next_round_{0};
    std::atomic<bool> round_pending_{false};  // Its part under the lock is still to be begun.
    std::atomic<bool> visiting_{false};       // That part is under way.
    std::atomic<std::size_t> backlog_{0};     // The most that was idle since decay last caught up.
    std::atomic<bool> behind_{false};
    bool tenant_is_new_ = true;  // Under the lock: the one being visited has had no step yet.
};

}  // namespace varena::detail
