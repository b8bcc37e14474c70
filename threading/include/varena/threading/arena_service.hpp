#pragma once

#include <chrono>
#include <cstddef>
#include <optional>
#include <span>

#include <varena/core/memory_map.hpp>
#include <varena/core/stats.hpp>
#include <varena/threading/detail/service/service_state.hpp>

namespace varena {

namespace detail {
class ServiceAccess;
}

struct ArenaServiceOptions {
    /// The most bytes that all threads together may have committed. At least `segment_size`.
    std::size_t budget = unlimited;
    /// The unit of all leases: a power of two from 4 KiB to 1 GiB, raised to the page size.
    std::size_t segment_size = 64_KiB;
    /// How much address space is reserved at a time: more for a larger request or once the service
    /// has eight times as much, and less under `RLIMIT_AS`.
    std::size_t reservation_size = 256_MiB;
    bool huge_pages = false;  ///< See `SegmentOptions`.
    bool prefault = false;    ///< See `SegmentOptions`.
    /// A `Scratch`, or a thread's frame arena, that has filled this much with small blocks goes on
    /// in huge pages. `unlimited` turns that off.
    std::size_t huge_after = 2_MiB;
    /// Memory that stays idle for this long goes back to the system. `milliseconds::max()` is
    /// never. Left unset, it is 10 s, or never with `prefault`.
    std::optional<std::chrono::milliseconds> decay{};
};

/// Leases segments to all threads, under one budget, and keeps them warm until they decay. It is a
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

    /// Returns idle memory to the system, that in the caches of other threads and in pools and
    /// heaps too, keeping at most `keep` bytes of segments warm. Returns the number of bytes
    /// released.
    std::size_t trim(std::size_t keep = 0) noexcept;

    /// `used` counts leases and the segments of open arenas, whole, and the live blocks of pools
    /// and heaps. `peak` includes what threads had cached. `committed` is what counts against the
    /// budget.
    [[nodiscard]] Stats stats() const noexcept;

    /// A picture of the service's reservations and pools.
    [[nodiscard]] MemoryMap memory_map() const;

private:
    friend class detail::ServiceAccess;
    struct Unchecked {};

    constexpr ArenaService(const Options& options, Unchecked /*tag*/) noexcept
        : state_(options.budget,
                 {options.segment_size,
                  options.reservation_size,
                  {.huge_pages = options.huge_pages, .prefault = options.prefault}},
                 options.huge_pages ? unlimited : options.huge_after,
                 options.decay.value_or(options.prefault ? std::chrono::milliseconds::max()
                                                         : std::chrono::milliseconds{10'000})) {}

    [[nodiscard]] Stats stats_locked() const noexcept;

    detail::ServiceState state_;
    mutable std::size_t peak_ = 0;
};

/// The service that allocators use when they are given none. It has no budget, and serves in any
/// constructor or destructor. A plugin that links the static library may have one of its own.
[[gnu::visibility("hidden")]] inline ArenaService& default_service() noexcept {
    return *detail::pointer_to<ArenaService>(
        detail::thread_word<offsetof(detail::ThreadWords, default_service)>());
}

}  // namespace varena
