#pragma once

#include <atomic>
#include <cstddef>
#include <span>

#include <varena/threading/detail/heap/slab_table.hpp>
#include <varena/threading/detail/service/service_access.hpp>

#include "heap/heap_metadata.hpp"

namespace varena::detail {

class Engine;

/// The runs that an engine has from its service's store, with their records and their entries in
/// the table. Lock-free. Its end gives them all back.
class HeapRuns {
public:
    HeapRuns(ServiceAccess service, Engine& engine, std::uintptr_t tag) noexcept;
    HeapRuns(const HeapRuns&) = delete;
    HeapRuns& operator=(const HeapRuns&) = delete;
    ~HeapRuns();

    /// A slab of `blocks` blocks, or with none, a large block. Null if it is refused. The caller
    /// sets its state. Sizes are whole granules.
    Slab* take(std::size_t size, std::size_t align, std::size_t size_class, std::size_t blocks,
               bool huge = false) noexcept;

    void give_back(std::span<std::byte> run, bool large, std::uint64_t hollow) noexcept;

    /// Gives back a large block, and recycles its record.
    void end_large(Slab& large) noexcept;

    /// Resizes a large block where it is.
    bool try_resize(Slab& large, std::size_t size) noexcept;

    /// Purges pages of a slab, all of whose blocks the caller holds. Returns the number of bytes.
    std::size_t make_hollow(Slab& slab, std::uint64_t pages) noexcept;

    /// Pays for those of `pages` that are hollow, and in each of which the caller has a block.
    [[nodiscard]] bool try_fill(Slab& slab, std::uint64_t pages) noexcept;

    /// Purges as much of the store as the engine has given back since the last call, and not
    /// retaken.
    std::size_t purge_returned() noexcept;

    /// The record for a block that the table shows as the engine's.
    [[nodiscard]] Slab& record_of(const void* block) const noexcept {
        return *table_->at(address_of(block)).slab.load(std::memory_order_relaxed);
    }
    [[nodiscard]] std::uintptr_t class_at(const void* block) const noexcept {
        return table_->class_at(block, tag_);
    }
    [[nodiscard]] bool owns(const void* pointer) const noexcept {
        return block_around(pointer) != nullptr;
    }

    /// The start of the block that `pointer` is in, or null if it is in no slab and no live block.
    [[nodiscard]] void* block_around(const void* pointer) const noexcept;

    /// Reports a pointer that is to no live block.
    void reject(const void* block) const noexcept;

    [[nodiscard]] ServiceAccess service() const noexcept { return service_; }
    [[nodiscard]] HeapMetadata& metadata() noexcept { return metadata_; }
    [[nodiscard]] const HeapMetadata& metadata() const noexcept { return metadata_; }
    [[nodiscard]] std::size_t page() const noexcept { return page_; }
    [[nodiscard]] std::size_t granule() const noexcept {
        return std::max(page_, SlabTable::granule);
    }
    [[nodiscard]] std::size_t reserved() const noexcept { return held_; }
    [[nodiscard]] std::size_t committed() const noexcept;
    [[nodiscard]] bool has_hollow_pages() const noexcept { return hollow_ != 0; }
    [[nodiscard]] std::size_t large_bytes() const noexcept { return large_; }
    [[nodiscard]] std::size_t peak() const noexcept {
        return std::max(earlier_peak_, recent_peak_.load());
    }

private:
    std::span<std::byte> take_from_store(std::size_t size, std::size_t align, bool huge) noexcept;
    void count_taken(std::size_t bytes, bool large) noexcept;
    [[nodiscard]] std::size_t bytes_of(std::uint64_t pages) const noexcept;

    ServiceAccess service_;
    Engine* engine_;
    SlabTable* table_ = &service_.slab_table();
    std::uintptr_t tag_;
    std::size_t page_ = page_size();
    HeapMetadata metadata_;
    alignas(cache_line) std::atomic<std::size_t> held_{0};
    std::atomic<std::size_t> large_{0};
    std::atomic<std::size_t> hollow_{0};
    std::atomic<std::size_t> recent_peak_{0};  // Since `purge_returned`.
    std::size_t earlier_peak_ = 0;             // Under the service's lock.
};

}  // namespace varena::detail
