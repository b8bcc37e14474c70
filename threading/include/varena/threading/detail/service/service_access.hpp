#pragma once

#include <cstddef>
#include <span>

#include <varena/threading/arena_service.hpp>

namespace varena::detail {

/// The side of a service that varena's own allocators use.
class ServiceAccess {
public:
    explicit ServiceAccess(ArenaService& service) noexcept : service_(&service) {}

    [[nodiscard]] ArenaService& service() const noexcept { return *service_; }
    [[nodiscard]] SegmentCaches& caches() const noexcept { return service_->caches_; }
    [[nodiscard]] Budget& budget() const noexcept { return service_->budget_; }
    [[nodiscard]] ForkSafeMutex& mutex() const noexcept { return service_->mutex_; }
    [[nodiscard]] std::size_t huge_after() const noexcept { return service_->huge_after_; }

    /// Whether `bytes` may be spent on speed alone, which they may in the budget's first quarter.
    [[nodiscard]] bool can_spare(std::size_t bytes) const noexcept {
        return budget().limit() == unlimited || budget().charged() + bytes <= budget().limit() / 4;
    }

    /// For a thread whose stack is empty: a segment of that class, or else an uncached one of
    /// `least` bytes. With `frugal`, the latter also if the class would take much of the budget.
    SegmentHeader* take_segment(SegmentCache& own, std::size_t size_class, std::size_t least,
                                bool frugal) const noexcept;

    /// An uncached segment of `preferred` bytes, or else of `least`. `last_place` is where this
    /// thread had one before, which its processor may still have cached. It is taken if it is idle.
    SegmentHeader* lease_segment(std::size_t least, std::size_t preferred, bool huge,
                                 const void* last_place) const noexcept;

    /// Leases at least `bytes` right after an uncached segment. Returns how many, or 0.
    std::size_t lease_after(SegmentHeader& segment, std::size_t bytes) const noexcept;

    /// Takes back a list of segments. Those of a class go to the calling thread's cache.
    void give_back(SegmentHeader* list) const noexcept;

    /// The same for one whose header is already idle. `taker` is the thread that took it.
    void keep(SegmentHeader& segment, std::size_t size_class, std::size_t taker) const noexcept;

    /// Returns up to `bytes` of idle segments to the system.
    void purge(std::size_t bytes) const noexcept;

    /// Trims, unless the lock stays held by another thread.
    void try_trim() const noexcept;

    void attach(Tenant& tenant) const noexcept;
    void detach(Tenant& tenant) const noexcept;

    /// These two need the mutex. The memory is marked as inaccessible.
    [[nodiscard]] std::span<std::byte> lease_locked(std::size_t size,
                                                    std::size_t align) const noexcept {
        return service_->lease_locked(size, align);
    }
    void release_locked(std::span<std::byte> run) const noexcept { service_->heap_.release(run); }

private:
    ArenaService* service_;
};

}  // namespace varena::detail
