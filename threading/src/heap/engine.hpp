#pragma once

#include <cstddef>

#include <varena/threading/detail/service/tenants.hpp>

#include "heap/heap_caches.hpp"

namespace varena::detail {

/// Blocks of any size for any thread, lock-free. Each `ConcurrentHeap` has one, and each service
/// one for the segments of its `Scratch`es. Their inline paths only pop and push the stacks in a
/// thread's `HeapCache`. All else comes here:
///
///     HeapCaches  a stack of free blocks for each thread and size class
///     SlabDepot   slabs, which are runs that are cut into blocks of up to 128 KiB
///     HeapRuns    the runs, from the service's store. A larger block is one by itself.
///
/// Before it refuses a request for lack of memory, it has the service trim.
class Engine final : public Tenant {
public:
    /// In a mapping of its own, since a program may have replaced `operator new` with this very
    /// engine. Null if the system refuses. `name` is for the memory map.
    static Engine* create(ServiceAccess service, HeapCacheTable& table, std::size_t class_capacity,
                          const char* name) noexcept;
    static void destroy(Engine* engine) noexcept;

    Engine(const Engine&) = delete;
    Engine& operator=(const Engine&) = delete;

    void* allocate_small(std::size_t size_class) noexcept;

    /// With `huge`, memory that is new to the service gets huge pages.
    void* allocate_large(std::size_t size, std::size_t align, bool huge = false) noexcept;

    /// It leaves `errno` as it was.
    void deallocate(void* block) noexcept;

    /// For a size above that of the small classes.
    bool try_resize_large(Slab& record, std::size_t size) noexcept;

    /// The record of a live large block. Null after reporting misuse.
    [[nodiscard]] Slab* expect_large(const void* block) const noexcept;

    std::size_t trim() noexcept;
    [[nodiscard]] Stats stats() const noexcept;

    /// Whether `bytes` may be spent on speed alone. They may in the first quarter of the budget,
    /// and of the process's limits as they were at the start.
    [[nodiscard]] bool can_spare(std::size_t bytes) const noexcept {
        return runs_.service().budget().charged() + bytes <= spare_;
    }

    /// Whether decay would find anything to do here. It needs no lock.
    bool needs_visit() noexcept { return caches_.look_for_sleepers() || idle_locked() != 0; }

    [[nodiscard]] HeapCaches& caches() noexcept { return caches_; }
    [[nodiscard]] const HeapRuns& runs() const noexcept { return runs_; }
    [[nodiscard]] const SlabDepot& slabs() const noexcept { return slabs_; }

private:
    Engine(ServiceAccess service, HeapCacheTable& table, std::size_t class_capacity,
           const char* name) noexcept;
    ~Engine() override;

    void* try_allocate_small(std::size_t size_class) noexcept;
    void* try_allocate_large(std::size_t size, std::size_t align, bool huge) noexcept;
    void put_back(std::size_t size_class, void* block) noexcept;
    void tend(HeapCache* claimed) noexcept;
    [[nodiscard]] std::size_t room_in(std::size_t size_class, std::size_t wanted) const noexcept;
    [[nodiscard]] std::size_t live(std::size_t size_class) const noexcept;
    [[nodiscard]] std::size_t usual_size(std::size_t size) const noexcept;

    void collect_locked(Threads threads) noexcept override { caches_.collect(threads); }
    [[nodiscard]] std::size_t idle_locked() const noexcept override;
    Purged purge_locked(std::size_t bytes, Moment cutoff) noexcept override {
        return slabs_.purge(bytes, cutoff);
    }
    [[nodiscard]] Stats stats_locked() const noexcept override;
    void describe_locked(MapBuilder& map) const override;

    const char* name_;
    std::size_t class_capacity_;
    std::size_t spare_;
    HeapRuns runs_;
    HeapCaches caches_;
    SlabDepot slabs_;
};

}  // namespace varena::detail
