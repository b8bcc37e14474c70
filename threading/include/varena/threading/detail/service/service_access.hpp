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
    [[nodiscard]] SegmentCaches& caches() const noexcept { return state().caches; }
    [[nodiscard]] PageStore& store() const noexcept { return state().store; }
    [[nodiscard]] Budget& budget() const noexcept { return state().budget; }
    [[nodiscard]] Decay& decay() const noexcept { return state().decay; }
    [[nodiscard]] ForkSafeMutex& mutex() const noexcept { return state().mutex; }
    [[nodiscard]] std::size_t huge_after() const noexcept { return state().huge_after; }

    /// The calling thread's cache, or null if it takes `local_cache()` to find or make it.
    [[nodiscard, gnu::always_inline]] SegmentCache* find_cache() const noexcept {
        if (service_ == &default_service()) [[likely]]
            return static_cast<SegmentCache*>(thread_shortcut());
        return caches().find();
    }

    /// Null only if the heap or the thread numbers are exhausted.
    [[nodiscard]] SegmentCache* local_cache() const noexcept {
        SegmentCache* cache = find_cache();
        return cache != nullptr ? cache : make_cache();
    }

    /// Whether a lease, a pool or a heap depends on the service.
    [[nodiscard]] bool is_in_use() const noexcept {
        return service_->stats().used != 0 || state().tenants.count() != 0;
    }

    /// Made at the first call. Throws `OutOfMemory` in the name of `who`.
    [[nodiscard]] SlabTable& slab_table(const char* who) const;

    /// Whether `bytes` may be spent on speed alone, which they may in the budget's first quarter.
    [[nodiscard]] bool can_spare(std::size_t bytes) const noexcept {
        return budget().limit() == unlimited || budget().charged() + bytes <= budget().limit() / 4;
    }

    /// For a thread whose stack is empty: a segment of that class. Null if that is refused, or if
    /// too much of a limit would go to waste where `needed` bytes would do. It does not trim.
    std::byte* take_segment(SegmentCache& own, std::size_t size_class,
                            std::size_t needed) const noexcept;

    /// An uncached segment of `preferred` bytes, or else of `least`. `last_place` is where this
    /// thread had one before, which its processor may still have cached. It is taken if it is idle.
    SegmentHeader* lease_segment(std::size_t least, std::size_t preferred, bool huge,
                                 const void* last_place) const noexcept;

    /// Leases at least `bytes` right after an uncached segment. Returns how many, or 0.
    std::size_t lease_after(SegmentHeader& segment, std::size_t bytes) const noexcept;

    /// Takes back a list of segments. Those of a class go to the calling thread's cache, `own`,
    /// which may be null.
    void give_back(SegmentHeader* list, SegmentCache* own = nullptr) const noexcept;

    /// The same for one of a class, by its first block. `taker` is the thread that took it.
    void keep(SegmentCache* own, std::byte* segment, std::size_t size_class,
              std::size_t taker) const noexcept {
        SegmentStack* stack = own != nullptr ? &own->stacks[size_class] : nullptr;
        const bool foreign = own == nullptr || taker != own->thread;
        if (own != nullptr && foreign) {
            stack->add_drawn(1);
            ++own->received;
        }
        if (own == nullptr || (foreign && !SegmentCaches::has_room_for_foreign(*stack)) ||
            !stack->try_push(segment)) [[unlikely]] {
            overflow(own, segment, size_class, foreign);
        }
    }

    /// The same under the lock, which lets it make room.
    void overflow(SegmentCache* own, std::byte* segment, std::size_t size_class,
                  bool foreign) const noexcept;

    /// Needs the mutex. The memory is marked as inaccessible.
    [[nodiscard]] std::span<std::byte> lease_locked(std::size_t size) const noexcept;

    /// False if the address is in a heap's block, or in a mapping that is not the service's.
    [[nodiscard]] bool may_have_leased(const void* pointer) const noexcept;

    void attach(Tenant& tenant) const noexcept;
    void detach(Tenant& tenant) const noexcept;

    // These wait for no other thread.

    /// Looks at the clock, and does what decay has due.
    static void beat(SegmentCache& own) noexcept;

    /// Call it before the store warms `size` bytes for a tenant. True if that may no longer be
    /// needed.
    bool reclaim_for(Tenant& tenant, std::size_t size) const noexcept;

    /// A tenant has charged `bytes` to the budget by itself, and has not yet touched them.
    void note_growth(Tenant& tenant, std::size_t bytes) const noexcept;

    /// Trims, unless the lock stays held by another thread. Returns the number of bytes released.
    std::size_t try_trim() const noexcept;

private:
    [[nodiscard]] ServiceState& state() const noexcept { return service_->state_; }
    void prepare_to_lease(std::size_t size) const noexcept;
    [[nodiscard]] SegmentCache* make_cache() const noexcept;

    ArenaService* service_;
};

}  // namespace varena::detail
