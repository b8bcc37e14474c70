#pragma once

#include <cstddef>

#include <varena/threading/detail/service/tenants.hpp>

#include "pool/heap_caches.hpp"

namespace varena::detail {

/// The slow paths of a `ConcurrentHeap`, and its face to the service.
class HeapCore final : private Tenant {
public:
    HeapCore(ServiceAccess service, std::uintptr_t tag, HeapCacheTable& table,
             std::size_t class_capacity) noexcept;
    HeapCore(const HeapCore&) = delete;
    HeapCore& operator=(const HeapCore&) = delete;
    ~HeapCore();

    void* allocate_small(std::size_t size_class) noexcept;
    void* allocate_large(std::size_t size, std::size_t align) noexcept;
    void deallocate(void* block) noexcept;

    /// For a size above that of the small classes.
    bool try_resize_large(Slab& record, std::size_t size) noexcept;

    /// The record of a live large block. Null after reporting misuse.
    [[nodiscard]] Slab* expect_large(const void* block) const noexcept;

    std::size_t trim() noexcept;
    [[nodiscard]] Stats stats() const noexcept;

    [[nodiscard]] const HeapRuns& runs() const noexcept { return runs_; }
    [[nodiscard]] const SlabDepot& slabs() const noexcept { return slabs_; }

private:
    void* try_allocate_small(std::size_t size_class) noexcept;
    void* try_allocate_large(std::size_t size, std::size_t align) noexcept;
    void put_back(std::size_t size_class, void* block) noexcept;
    void tend(HeapCache* claimed) noexcept;
    [[nodiscard]] std::size_t room_in(std::size_t size_class, std::size_t wanted) const noexcept;
    [[nodiscard]] std::size_t live(std::size_t size_class) const noexcept;
    [[nodiscard]] std::size_t usual_size(std::size_t size) const noexcept;

    bool has_spare() noexcept override {
        return idle_locked() > 4_MiB || caches_.look_for_sleepers();
    }
    void collect_locked(Threads threads) noexcept override { caches_.collect(threads); }
    [[nodiscard]] std::size_t idle_locked() const noexcept override;
    Purged purge_locked(std::size_t bytes, Moment cutoff) noexcept override {
        return slabs_.purge(bytes, cutoff);
    }
    [[nodiscard]] Stats stats_locked() const noexcept override;
    void describe_locked(MapBuilder& map) const override;

    std::size_t class_capacity_;
    HeapRuns runs_;
    HeapCaches caches_;
    SlabDepot slabs_;
};

}  // namespace varena::detail
