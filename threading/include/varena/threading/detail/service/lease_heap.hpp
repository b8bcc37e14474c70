#pragma once

#include <cstddef>
#include <span>

#include <varena/core/memory_map.hpp>
#include <varena/vm/detail/budget.hpp>
#include <varena/vm/detail/huge_pages.hpp>
#include <varena/vm/segment.hpp>

namespace varena::detail {

/// Carves runs of equal units from large reservations, lowest address first. A unit is warm, and
/// charged to the budget, from its first lease until it is purged. The owner holds the lock.
class LeaseHeap {
public:
    struct Shape {
        std::size_t unit;         ///< A power of two.
        std::size_t reservation;  ///< The usual size of one.
        SegmentOptions paging;
    };

    constexpr LeaseHeap(const Shape& shape, Budget& budget) noexcept
        : shape_(shape), budget_(&budget) {}
    LeaseHeap(const LeaseHeap&) = delete;
    LeaseHeap& operator=(const LeaseHeap&) = delete;
    ~LeaseHeap();

    /// Whole units. Empty when refused. The memory is marked as inaccessible.
    std::span<std::byte> try_lease(std::size_t size, std::size_t align) noexcept {
        return find_and_lease(size, align, Unit::warm);
    }

    /// The same in huge pages, as far as the units are cold. They lose that when they are purged.
    std::span<std::byte> try_lease_huge(std::size_t size) noexcept {
        return find_and_lease(size, modest_huge_page,
                              shape_.paging.huge_pages ? Unit::warm : Unit::huge);
    }

    /// The same at the start of a unit, if all from there is idle and warm.
    std::span<std::byte> try_lease_at(const void* start, std::size_t size) noexcept;

    /// The same right after a leased run, so that both can be released as one.
    std::span<std::byte> try_lease_after(std::span<std::byte> run, std::size_t size) noexcept;

    /// Reports misuse unless all of `run` is leased.
    void release(std::span<std::byte> run) noexcept;

    /// Returns up to `bytes` of idle warm units to the system, highest address first, and unmaps
    /// the reservations that this leaves empty. Returns the number of bytes purged.
    std::size_t purge(std::size_t bytes) noexcept;

    void describe(MapBuilder& map) const;

    /// At least a page, which the default service cannot know at compile time.
    [[nodiscard]] std::size_t unit() const noexcept;
    [[nodiscard]] std::size_t budget_limit() const noexcept { return budget_->limit(); }
    [[nodiscard]] bool prefaults() const noexcept { return shape_.paging.prefault; }
    [[nodiscard]] std::size_t leased() const noexcept { return leased_; }
    [[nodiscard]] std::size_t peak() const noexcept { return peak_; }
    [[nodiscard]] std::size_t warm() const noexcept { return warm_; }
    [[nodiscard]] std::size_t idle() const noexcept { return warm_ - leased_; }
    [[nodiscard]] std::size_t reserved() const noexcept;

private:
    struct Reservation;
    enum class Unit : unsigned char { cold, warm, huge };

    std::span<std::byte> find_and_lease(std::size_t size, std::size_t align, Unit kind) noexcept;
    [[nodiscard]] Reservation* home_of(const void* pointer) const noexcept;
    Reservation* add_reservation(std::size_t size) noexcept;
    std::span<std::byte> lease_from(Reservation& from, std::size_t first, std::size_t count,
                                    Unit kind = Unit::warm) noexcept;
    std::size_t purge_from(Reservation*& link, std::size_t bytes) noexcept;

    Shape shape_;
    Budget* budget_;
    Reservation* first_ = nullptr;
    std::size_t leased_ = 0;
    std::size_t peak_ = 0;
    std::size_t warm_ = 0;
};

}  // namespace varena::detail
