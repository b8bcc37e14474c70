#pragma once

#include <atomic>
#include <cstddef>
#include <span>

#include <varena/core/memory_map.hpp>
#include <varena/threading/detail/store/idle_allowance.hpp>
#include <varena/vm/detail/budget.hpp>
#include <varena/vm/detail/os_clock.hpp>
#include <varena/vm/segment.hpp>

namespace varena::detail {

class StoreReservation;

/// Carves runs of granules from large reservations, for leases and for heaps alike. It prefers warm
/// ones, and among those the lowest. A granule is warm, and charged to the budget, from its first
/// use until it is purged. Lock-free.
///
/// Sizes are whole granules. A run that is handed out is marked as inaccessible, and is empty if it
/// was refused.
class PageStore {
public:
    static constexpr std::size_t max_granule = 16_KiB;  ///< Unless a page is larger.

    struct Shape {
        std::size_t unit;         ///< The service's. Reservations are made of whole ones.
        std::size_t reservation;  ///< The usual size of one.
        SegmentOptions paging;
    };
    enum class Holding : unsigned char { foreign, partly_free, taken };

    constexpr PageStore(const Shape& shape, Budget& budget) noexcept
        : shape_(shape), budget_(&budget) {}
    PageStore(const PageStore&) = delete;
    PageStore& operator=(const PageStore&) = delete;
    ~PageStore();

    /// Only from idle granules. It records no refusal.
    std::span<std::byte> try_take_idle(std::size_t size, std::size_t align) noexcept;
    [[nodiscard]] bool has_idle_run(std::size_t size, std::size_t align) const noexcept;

    /// From any. With `huge`, cold granules get huge pages, which they lose when they are purged.
    std::span<std::byte> try_take(std::size_t size, std::size_t align, bool huge = false) noexcept;

    /// The run at `start`, if it is free.
    std::span<std::byte> try_take_idle_at(const void* start, std::size_t size) noexcept;

    /// The run right after a taken one, so that both can be given back as one. If it is not free,
    /// the refusal is for the reservation.
    std::span<std::byte> try_take_after(std::span<std::byte> run, std::size_t size) noexcept;
    [[nodiscard]] bool has_idle_after(std::span<std::byte> run, std::size_t size) const noexcept;

    /// `last_used` is where its decay starts.
    void give_back(std::span<std::byte> run, Moment last_used) noexcept;

    /// Gives it back and purges it. The caller has refunded `refunded` bytes of it already.
    void discard(std::span<std::byte> run, std::size_t refunded) noexcept;

    /// Returns to the system up to `bytes` that have been idle since `cutoff`, highest address
    /// first, and unmaps the reservations that this leaves empty. Returns the number of bytes.
    std::size_t purge(std::size_t bytes, Moment cutoff = end_of_time) noexcept;

    /// Purges, and decommits long stretches that are free and cold. With `unmap`, it also gives up
    /// the addresses at the end of each reservation. It needs the service's lock.
    std::size_t trim(std::size_t bytes, bool unmap) noexcept;

    /// The service has grown by `bytes`. Purges as much, if more is idle than is allowed, and
    /// than `spared`.
    void make_way(std::size_t bytes, std::size_t spared = 0) noexcept;

    [[nodiscard]] Holding holding(std::span<std::byte> run) const noexcept;
    void describe(MapBuilder& map) const;

    /// At least a page, which the default service cannot know at compile time.
    [[nodiscard]] std::size_t unit() const noexcept;
    [[nodiscard]] std::size_t granule() const noexcept;

    [[nodiscard]] Budget& budget() const noexcept { return *budget_; }
    [[nodiscard]] IdleAllowance& allowance() noexcept { return allowance_; }
    [[nodiscard]] bool prefaults() const noexcept { return shape_.paging.prefault; }
    [[nodiscard]] std::size_t idle() const noexcept;
    [[nodiscard]] std::size_t reserved() const noexcept;

    /// All bytes that were ever taken.
    [[nodiscard]] std::size_t turnover() const noexcept { return taken_.load(); }

private:
    [[nodiscard]] StoreReservation* home_of(const void* pointer) const noexcept;
    [[nodiscard]] StoreReservation& home_of_taken(std::span<std::byte> run) const noexcept;
    [[nodiscard]] Segment reserve_for(std::size_t size, std::size_t align) const noexcept;
    StoreReservation* add(Segment segment, std::size_t claimed) noexcept;
    std::span<std::byte> hand_out(StoreReservation& home, std::span<std::byte> run,
                                  bool huge) noexcept;
    std::span<std::byte> hand_out_if_warm(StoreReservation& home,
                                          std::span<std::byte> run) noexcept;
    [[nodiscard]] bool try_charge(std::size_t bytes) noexcept;
    bool cool(StoreReservation& home, std::span<std::byte> run, std::size_t refunded) noexcept;

    Shape shape_;
    Budget* budget_;
    std::atomic<StoreReservation*> first_{nullptr};
    std::atomic<std::size_t> additions_{0};

    alignas(cache_line) std::atomic<std::size_t> taken_{0};
    std::atomic<std::size_t> returned_{0};
    std::atomic<std::size_t> warm_{0};
    std::atomic<std::size_t> owed_{0};  // Growth for which `make_way` has not yet purged.
    std::atomic<bool> cooled_{false};   // Since the last trim.
    IdleAllowance allowance_;
};

}  // namespace varena::detail
