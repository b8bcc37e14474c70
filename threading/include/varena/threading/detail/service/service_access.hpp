#pragma once

#include <cstddef>
#include <span>

#include <varena/core/detail/segment_header.hpp>
#include <varena/threading/arena_service.hpp>

namespace varena::detail {

/// The side of a service that varena's own allocators use.
class ServiceAccess {
public:
    explicit ServiceAccess(ArenaService& service) noexcept : service_(&service) {}

    [[nodiscard]] ArenaService& service() const noexcept { return *service_; }
    [[nodiscard]] PageStore& store() const noexcept { return state().store; }
    [[nodiscard]] Budget& budget() const noexcept { return state().budget; }
    [[nodiscard]] Decay& decay() const noexcept { return state().decay; }
    [[nodiscard]] ForkSafeMutex& mutex() const noexcept { return state().mutex; }
    [[nodiscard]] std::size_t huge_after() const noexcept { return state().huge_after; }

    /// The calling thread's cache of the engine for `Scratch`es. Null if it has none, or if it
    /// takes `make_scratch_engine` to find it.
    [[nodiscard]] HeapCache* scratch_cache() const noexcept {
        if (service_ == &default_service()) [[likely]]
            return static_cast<HeapCache*>(thread_shortcut());
        return state().scratch_caches.own();
    }

    /// That engine, once it is made. `make_` gives null if the system refuses, and else also
    /// prepares the calling thread's cache.
    [[nodiscard]] Engine* scratch_engine() const noexcept { return state().scratch_engine; }
    [[nodiscard]] Engine* make_scratch_engine() const noexcept;

    /// The table of all its engines, likewise.
    [[nodiscard]] SlabTable& slab_table() const noexcept { return *state().slabs; }
    [[nodiscard]] bool make_slab_table() const noexcept;

    /// Whether a lease, a `Scratch`, a pool or a heap depends on the service.
    [[nodiscard]] bool is_in_use() const noexcept {
        return service_->stats().used != 0 ||
               state().tenants.count() > (scratch_engine() != nullptr ? 1 : 0);
    }

    /// A leased segment of `preferred` bytes, or else of `least`. `last_place` is where this
    /// thread had one before, which its processor may still have cached. It is taken if it is idle.
    SegmentHeader* lease_segment(std::size_t least, std::size_t preferred, bool huge,
                                 const void* last_place) const noexcept;

    /// Takes back a list of those.
    void give_back(SegmentHeader* list) const noexcept;

    /// Needs the mutex. The memory is marked as inaccessible.
    [[nodiscard]] std::span<std::byte> lease_locked(std::size_t size) const noexcept;

    /// False if the address is in a heap's block, or in a mapping that is not the service's.
    [[nodiscard]] bool may_have_leased(const void* pointer) const noexcept;

    void attach(Tenant& tenant) const noexcept;
    void detach(Tenant& tenant) const noexcept;

    // These wait for no other thread.

    /// Whether growth by `size` bytes would pass the service's bound.
    [[nodiscard]] bool is_bloated_with(std::size_t size) const noexcept;

    /// Call it before the store warms `size` bytes for a tenant. True if that may no longer be
    /// needed.
    bool reclaim_for(const Tenant& tenant, std::size_t size) const noexcept;

    /// A tenant has charged `bytes` to the budget by itself, and has not yet touched them.
    void note_growth(const Tenant& tenant, std::size_t bytes) const noexcept;

    /// Trims, unless the lock stays held by another thread. Returns the number of bytes released.
    std::size_t try_trim(bool unmap) const noexcept;

private:
    [[nodiscard]] ServiceState& state() const noexcept { return service_->state_; }
    void prepare_to_lease(std::size_t size) const noexcept;

    ArenaService* service_;
};

}  // namespace varena::detail
