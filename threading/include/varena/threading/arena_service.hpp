#pragma once

#include <cstddef>
#include <span>

#include <varena/core/detail/segment_chain.hpp>
#include <varena/core/memory_map.hpp>
#include <varena/core/stats.hpp>
#include <varena/threading/detail/service/lease_heap.hpp>
#include <varena/threading/detail/service/segment_cache.hpp>
#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/threading/detail/threads/per_thread.hpp>

namespace varena {

class ArenaService;

namespace detail {
class ServiceAccess;

/// A pool that commits its own pages within a service's budget. Called under the service's lock.
class Tenant {
public:
    virtual std::size_t trim_locked() noexcept = 0;
    [[nodiscard]] virtual Stats stats_locked() const noexcept = 0;
    virtual void describe_locked(MapBuilder& map) const = 0;

protected:
    ~Tenant() = default;

private:
    friend class varena::ArenaService;
    friend class ServiceAccess;
    Tenant* previous_ = nullptr;
    Tenant* next_ = nullptr;
};

}  // namespace detail

struct ArenaServiceOptions {
    /// The most bytes that all threads together may have committed. At least `segment_size`.
    std::size_t budget = unlimited;
    /// The unit of all leases: a power of two from 4 KiB to 1 GiB, raised to the page size.
    std::size_t segment_size = 64_KiB;
    /// How much address space is reserved at a time. A larger request gets its own reservation.
    std::size_t reservation_size = 256_MiB;
    bool huge_pages = false;  ///< See `SegmentOptions`.
    bool prefault = false;    ///< See `SegmentOptions`.
};

/// Leases segments to all threads, under one budget, and keeps them warm until `trim`. It is a
/// `SegmentSource`. Every call is safe from any thread, and in a forked child.
///
/// It must outlive whatever allocates from it. It need not outlive the threads that did.
class ArenaService {
public:
    using Options = ArenaServiceOptions;
    static constexpr const char* name = "ArenaService";

    /// Reserves nothing until the first lease.
    constexpr ArenaService() noexcept : ArenaService(Options{}, Unchecked{}) {}
    explicit ArenaService(const Options& options);
    ArenaService(const ArenaService&) = delete;
    ArenaService& operator=(const ArenaService&) = delete;
    ~ArenaService();

    /// At least `size` bytes. Idle memory is released before a request is refused, which `lease`
    /// reports with `OutOfMemory` and `try_lease` with an empty span.
    [[nodiscard]] std::span<std::byte> lease(std::size_t size) {
        const std::span<std::byte> segment = try_lease(size);
        if (segment.empty()) detail::raise_refusal(name, size, default_alignment);
        return segment;
    }
    [[nodiscard]] std::span<std::byte> try_lease(std::size_t size) noexcept;

    /// Takes back the whole span that a lease gave.
    void release(std::span<std::byte> segment) noexcept;

    /// Returns idle memory to the system, that in the caches of other threads and in pools too,
    /// keeping at most `keep` bytes of segments warm. Returns the number of bytes released.
    std::size_t trim(std::size_t keep = 0) noexcept;

    /// `used` counts the segments that are leased out, whole, and the pools' live blocks. `peak`
    /// includes what threads had cached. `committed` is what counts against the budget.
    [[nodiscard]] Stats stats() const noexcept;

    /// A picture of the service's reservations and pools.
    [[nodiscard]] MemoryMap memory_map() const;

private:
    friend class detail::ServiceAccess;
    struct Unchecked {};

    constexpr ArenaService(const Options& options, Unchecked /*tag*/) noexcept
        : budget_(options.budget),
          heap_({options.segment_size,
                 options.reservation_size,
                 {.huge_pages = options.huge_pages, .prefault = options.prefault}},
                budget_) {}

    std::span<std::byte> lease_locked(std::size_t size, std::size_t align,
                                      std::size_t preferred = 0) noexcept;
    detail::SegmentHeader* lease_segment(std::size_t size, std::size_t preferred,
                                         detail::CacheSlot* slot,
                                         const void* last_place = nullptr) noexcept;
    detail::SegmentHeader* lease_cached(std::size_t size, std::size_t preferred) noexcept;
    void seize_cached_segments() noexcept;
    std::size_t trim_locked(std::size_t keep) noexcept;
    [[nodiscard]] Stats stats_locked() const noexcept;

    detail::PerThread<detail::SegmentCache> caches_;
    mutable detail::ForkSafeMutex mutex_;
    detail::Budget budget_;
    detail::LeaseHeap heap_;
    detail::Tenant* tenants_ = nullptr;
    mutable std::size_t peak_ = 0;
};

namespace detail {

/// Constant-initialised and never destroyed, so it serves in any constructor or destructor.
union DefaultService {
    constexpr DefaultService() noexcept : service() {}
    ~DefaultService() {}  // NOLINT(modernize-use-equals-default): that would delete it.
    ArenaService service;
};
extern constinit DefaultService default_storage;

/// The side of a service that varena's own allocators use.
class ServiceAccess {
public:
    explicit ServiceAccess(ArenaService& service) noexcept : service_(&service) {}

    [[nodiscard]] ArenaService& service() const noexcept { return *service_; }
    [[nodiscard]] SegmentCache* near_cache() const noexcept { return service_->caches_.near(); }
    [[nodiscard]] Budget& budget() const noexcept { return service_->budget_; }
    [[nodiscard]] ForkSafeMutex& mutex() const noexcept { return service_->mutex_; }

    /// The slow path of a chain, with segments from the thread's cache first.
    void* allocate(SegmentChain& chain, std::size_t size, std::size_t align) const noexcept;

    /// Adds a segment for an admissible request. `last_place` is a segment that this thread had
    /// before, and that its processor may still have cached. It is taken again if it is idle, and
    /// then set to the new one.
    /// `expected` is how much the chain will probably hold.
    void* extend(SegmentChain& chain, std::size_t size, std::size_t align, std::size_t expected,
                 const void*& last_place) const noexcept;

    /// Takes back a list of segments that `allocate` added to chains.
    void give_back(SegmentHeader* list) const noexcept;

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

}  // namespace detail

/// The service that allocators use when they are given none. It has no budget.
inline ArenaService& default_service() noexcept { return detail::default_storage.service; }

}  // namespace varena
