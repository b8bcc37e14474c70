#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <span>

#include <varena/threading/detail/service/tenants.hpp>

#include "heap/heap_runs.hpp"

namespace varena::detail {

/// An engine's slabs. Threads take blocks from them and put blocks back in batches, without a lock
/// and without touching a block. The thread that puts back a slab's last block gives it to the
/// store.
///
/// Each class has a stack of the slabs in which a sixteenth is free. One that ends meanwhile stays
/// there as a dead record, until it is popped.
///
/// A slab whose blocks have come or gone is also on the list of touched ones, which is all that a
/// purge looks at. So a refusal in a full heap costs the same, however large that is.
class SlabDepot {
public:
    explicit SlabDepot(HeapRuns& runs) noexcept;

    /// Fills the front of `out`, the block to use first last. Returns how many, or 0 if refused.
    std::size_t take(std::size_t size_class, std::span<void*> out) noexcept;

    /// For when that was refused: from now on, offers every slab that has a free block. False
    /// if none was new.
    bool list_all() noexcept;

    /// For when that did not help: if any slab has hollow pages, looks through those of the class
    /// for a free block in pages that are paid for.
    void* scavenge(std::size_t size_class) noexcept;

    /// Reports, and leaves out, foreign pointers and double frees.
    void put(std::size_t size_class, std::span<void* const> blocks) noexcept;

    /// For a pointer into a slab. Reports misuse unless it is to the start of a block that is out.
    [[nodiscard]] bool expect_out(std::size_t size_class, const void* block) const noexcept;

    /// Purges the pages in slabs that have only free blocks. Under the service's lock.
    Tenant::Purged purge(std::size_t bytes, Moment cutoff) noexcept;

    /// Whether a purge could find anything.
    [[nodiscard]] bool changed() const noexcept {
        return touched_ != end_of_list || pending_ != end_of_list;
    }

    /// The blocks that are live or cached.
    [[nodiscard]] std::size_t out(std::size_t size_class) const noexcept {
        return classes_[size_class].out;
    }

private:
    static constexpr std::uint32_t end_of_list = 1;  // No record has that index.

    struct alignas(cache_line) Class {
        HeapMetadata::RecordStack stack{{}};
        std::atomic<std::size_t> out{0};
        std::atomic<std::ptrdiff_t> listed{0};
        std::atomic<std::ptrdiff_t> dead{0};  ///< Of those listed.
        std::atomic<bool> may_hide{false};    ///< A block was freed since `scavenge` found none.
    };

    Slab* add_slab(std::size_t size_class) noexcept;
    void push(Slab& slab) noexcept;
    Slab* pop(Class& from) noexcept;
    std::size_t reserve(Class& from, Slab& popped, std::size_t most) noexcept;
    void unlist_dead(Class& from, Slab& popped) noexcept;
    void sweep(Class& from) noexcept;
    bool try_fill(Slab& slab, std::span<void* const> blocks) noexcept;
    void count_free(Slab& slab, std::size_t count) noexcept;
    void put_held(Slab& slab, const Slab::Held& held) noexcept;
    void put_batch(std::size_t size_class, std::span<void* const> blocks) noexcept;
    void note_touched(Slab& slab) noexcept;

    HeapRuns* runs_;
    std::atomic<std::uint32_t> touched_{end_of_list};
    std::atomic<std::uint32_t> pending_{end_of_list};  // What a purge has taken from `touched_`.
    std::atomic<bool> scarce_{false};                  // `list_all` has been called.
    std::array<Class, heap_class::small_count> classes_;
};

}  // namespace varena::detail
