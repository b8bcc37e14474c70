#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <span>

#include <varena/threading/detail/service/tenants.hpp>

#include "pool/heap_runs.hpp"

namespace varena::detail {

/// A heap's slabs. Threads take blocks from them and put blocks back in batches, without a lock and
/// without touching a block. The thread that puts back a slab's last block gives it to the store.
///
/// Each class has a stack of the slabs in which a sixteenth is free. One that ends meanwhile stays
/// there as a dead record, until it is popped.
class SlabDepot {
public:
    explicit SlabDepot(HeapRuns& runs) noexcept;

    /// Fills the front of `out`, the block to use first last. Returns how many, or 0 if refused.
    std::size_t take(std::size_t size_class, std::span<void*> out) noexcept;

    /// For when that was refused: offers every slab that has a free block. False if none was new.
    bool list_all() noexcept;

    /// For when that did not help: looks through all slabs for a block in pages that are paid for.
    void* scavenge(std::size_t size_class) noexcept;

    /// Reports, and leaves out, foreign pointers and double frees.
    void put(std::size_t size_class, std::span<void* const> blocks) noexcept;

    /// For a pointer into a slab. Reports misuse unless it is to the start of a block that is out.
    [[nodiscard]] bool expect_out(std::size_t size_class, const void* block) const noexcept;

    /// Purges the pages in slabs that have only free blocks. Under the service's lock.
    Tenant::Purged purge(std::size_t bytes, Moment cutoff) noexcept;

    /// Whether a purge could find anything.
    [[nodiscard]] bool changed() const noexcept { return changed_ || resume_at_ != nullptr; }

    /// The blocks that are live or cached.
    [[nodiscard]] std::size_t out(std::size_t size_class) const noexcept {
        return classes_[size_class].out;
    }

private:
    struct alignas(cache_line) Class {
        HeapMetadata::RecordStack stack{{}};
        std::atomic<std::size_t> out{0};
        std::atomic<std::ptrdiff_t> listed{0};
        std::atomic<std::ptrdiff_t> dead{0};  ///< Of those listed.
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
    void touch(Slab& slab, Moment now) noexcept;

    HeapRuns* runs_;
    std::atomic<bool> changed_{false};
    std::atomic<Slab*> resume_at_{nullptr};
    std::array<Class, heap_class::small_count> classes_;
};

}  // namespace varena::detail
