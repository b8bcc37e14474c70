#pragma once

#include <cstddef>
#include <span>

#include <varena/core/memory_map.hpp>
#include <varena/core/stats.hpp>
#include <varena/threading/detail/service/lease_heap.hpp>
#include <varena/threading/detail/service/segment_caches.hpp>
#include <varena/threading/detail/threads/fork_safe_mutex.hpp>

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
    /// A `Scratch`, or a thread's frame arena, that has filled this much with small blocks goes on
    /// in huge pages. `unlimited` turns that off.
    std::size_t huge_after = 2_MiB;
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
        : caches_(&heap_),
          huge_after_(options.huge_pages ? unlimited : options.huge_after),
          budget_(options.budget),
          heap_({options.segment_size,
                 options.reservation_size,
                 {.huge_pages = options.huge_pages, .prefault = options.prefault}},
                budget_) {}

    std::span<std::byte> lease_locked(std::size_t size, std::size_t align) noexcept;
    void prepare_to_lease(std::size_t size) noexcept;
    std::size_t trim_locked(std::size_t keep) noexcept;
    [[nodiscard]] Stats stats_locked() const noexcept;

    detail::SegmentCaches caches_;
    std::size_t huge_after_;
    mutable detail::ForkSafeMutex mutex_;
    detail::Budget budget_;
    detail::LeaseHeap heap_;
    detail::Tenant* tenants_ = nullptr;
    std::size_t warm_at_last_reclaim_ = 0;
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

}  // namespace detail

/// The service that allocators use when they are given none. It has no budget.
inline ArenaService& default_service() noexcept { return detail::default_storage.service; }

}  // namespace varena
