#pragma once

#include <cstddef>
#include <span>

#include <varena/threading/detail/store/page_store.hpp>

namespace varena::detail {

/// Leases runs of whole, aligned units from the store, and counts them. The owner holds the lock.
class LeaseHeap {
public:
    constexpr explicit LeaseHeap(PageStore* store) noexcept : store_(store) {}

    /// Empty when refused. The memory is marked as inaccessible.
    std::span<std::byte> try_lease(std::size_t size) noexcept {
        return find_and_lease(size, false);
    }

    /// A lease in huge pages, as far as the units are cold.
    std::span<std::byte> try_lease_huge(std::size_t size) noexcept {
        return find_and_lease(size, true);
    }

    /// A lease at the start of a unit, if all from there is idle and warm.
    std::span<std::byte> try_lease_at(const void* start, std::size_t size) noexcept {
        return counted(store_->try_take_idle_at(start, rounded(size)));
    }

    /// Whether a lease would need no cold memory.
    [[nodiscard]] bool has_idle(std::size_t size) const noexcept {
        return store_->has_idle_run(rounded(size), unit());
    }

    /// Reports misuse unless all of `run` is leased.
    void release(std::span<std::byte> run, Moment last_used) noexcept;

    [[nodiscard]] std::size_t unit() const noexcept { return store_->unit(); }
    [[nodiscard]] std::size_t leased() const noexcept { return leased_; }
    [[nodiscard]] std::size_t peak() const noexcept { return peak_; }

private:
    [[nodiscard]] std::size_t rounded(std::size_t size) const noexcept;
    std::span<std::byte> find_and_lease(std::size_t size, bool huge) noexcept;
    std::span<std::byte> counted(std::span<std::byte> run) noexcept;

    PageStore* store_;
    std::size_t leased_ = 0;
    std::size_t peak_ = 0;
};

}  // namespace varena::detail
