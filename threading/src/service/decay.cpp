#include <mutex>

#include "heap/engine.hpp"
#include "service/idle_memory.hpp"

namespace varena::detail {
namespace {

// A step does the work of the time since the last, within these bounds in milliseconds. Fifty calls
// a second can keep up with the longer.
constexpr Moment short_pause = 2;
constexpr Moment long_pause = 20;

constexpr std::size_t least_step = 1_MiB;

}  // namespace

bool Decay::beat(Pulse& pulse) noexcept {
    const Moment now = os::now();
    const bool behind = advance(now) <= now;
    // A thread that slows down to fifty calls a second still beats within four rounds, or 80 ms.
    pulse.beat(now, static_cast<std::uint8_t>(behind ? 1 : std::clamp(round_ / 5, 4U, 255U)));
    return pulse.starts_round(now, never() ? UINT32_MAX : round_);
}

Moment Decay::advance(Moment now) noexcept {
    Moment due = next_step_;
    // This keeps other threads out for a round, and no longer if this one is held up.
    if (now < due || !next_step_.compare_exchange_strong(due, now + round_)) return due;
    const KeepErrno keep;
    // Steps that a slow caller missed are made up for by the calls that follow.
    const Moment start = behind_ ? due : now;
    const Moment pause = std::min(short_pause + (now - start), long_pause);
    const bool finished = due == 0 || step(now, pause);
    behind_ = !finished;
    if (finished) {
        backlog_ = 0;
        return now + round_;
    }
    const Moment next = start + std::min<Moment>(pause, round_);
    next_step_ = std::max(next, now - std::min(now - 1, period_));
    return next;
}

std::size_t Decay::share_of(std::size_t idle, Moment pause) noexcept {
    const std::size_t backlog = backlog_ = std::max(backlog_.load(), idle);
    return align_up(std::max(least_step, backlog / (2 * round_) * pause), least_step);
}

bool Decay::step(Moment now, Moment pause) noexcept {
    ServiceState& service = *service_;
    // The clock is coarse, so a stamp may be a little earlier than the truth.
    const Moment cutoff = now - std::min(now, period_ + round_ / 2);
    if (now >= next_round_) {
        next_round_ = now + round_;
        // Steady work on Scratch never takes the lock.
        Engine* const scratch = service.scratch_engine;
        if (service.tenants.count() > (scratch != nullptr ? 1 : 0) ||
            (scratch != nullptr && scratch->needs_visit())) {
            round_pending_ = true;
        }
    }
    if (round_pending_) {
        if (const std::unique_lock guard{service.mutex, std::try_to_lock}) {
            round_pending_ = false;
            if (service.tenants.visited() == nullptr) service.tenants.visit_first();
            visiting_ = service.tenants.visited() != nullptr;
        }
    }
    const std::size_t share = share_of(service.store.idle(), pause);
    const std::size_t purged = service.store.purge(share, cutoff);
    const bool tended = !visiting_ || tend_tenants(cutoff, pause, purged);
    return tended && purged < share && !round_pending_;
}

bool Decay::tend_tenants(Moment cutoff, Moment pause, std::size_t purged) noexcept {
    const std::unique_lock guard{service_->mutex, std::try_to_lock};
    if (!guard) return false;
    Tenants& tenants = service_->tenants;
    for (std::size_t left = 16 + tenants.count() * pause / round_;
         left != 0 && tenants.visited() != nullptr; --left) {
        Tenant& tenant = *tenants.visited();
        if (tenant_is_new_) tenant.collect_locked(Threads::sleeping);
        // Any of the others may be as idle as this one.
        const std::size_t idle = tenant.idle_locked();
        const std::size_t share =
            share_of(std::min(idle * tenants.count(), service_->budget.charged()), pause);
        const Tenant::Purged result =
            idle != 0 ? tenant.purge_locked(share, cutoff) : Tenant::Purged{};
        tenant_is_new_ = result.finished;
        if (result.finished) tenants.visit_next();
        purged += result.bytes;
        if (!result.finished || purged >= share) break;
    }
    visiting_ = tenants.visited() != nullptr;
    return !visiting_;
}

}  // namespace varena::detail
