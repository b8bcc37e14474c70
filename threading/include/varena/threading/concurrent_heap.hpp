#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <map>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/size_classes.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/pool/block_cache.hpp>
#include <varena/threading/detail/service/service_access.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>

namespace varena {

namespace detail {
class BlockDepot;
}

struct ConcurrentHeapOptions {
    /// The bytes that each size class can hold, which it reserves when first used. It takes less
    /// under a smaller budget, or where the system gives less address space. At least 1 MiB.
    std::size_t class_capacity = 16_GiB;
};

/// Blocks of any size that any thread may allocate and any other free. Up to 128 KiB they come
/// from a lock-free pool for each size class, and above that from the service, under its lock.
/// Destroying the heap frees all its blocks.
class ConcurrentHeap final
    : public detail::AllocatorBase<ConcurrentHeap, detail::Destruction::by_caller>,
      private detail::Tenant {
public:
    using Options = ConcurrentHeapOptions;
    static constexpr const char* name = "ConcurrentHeap";

    ConcurrentHeap() : ConcurrentHeap(Options{}) {}
    explicit ConcurrentHeap(const Options& options) : ConcurrentHeap(default_service(), options) {}
    explicit ConcurrentHeap(ArenaService& service, const Options& options = {});
    ConcurrentHeap(const ConcurrentHeap&) = delete;
    ConcurrentHeap& operator=(const ConcurrentHeap&) = delete;
    ~ConcurrentHeap();

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        const std::size_t padded = detail::size_for_alignment(size, align);
        if (detail::BlockCache* cache = own_cache(padded)) [[likely]] {
            if (void* block = cache->try_pop()) return block;
        }
        return allocate_slow(size, align);
    }

    /// `size` and `align` must be those of the allocation: they tell the size class. Ignores null.
    void deallocate(void* block, std::size_t size, std::size_t align = default_alignment) noexcept {
        const std::size_t padded = detail::size_for_alignment(size, align);
        detail::BlockCache* cache = own_cache(padded);
        if (block == nullptr || cache == nullptr || !cache->try_push(block)) [[unlikely]] {
            deallocate_slow(block, size, align);
        }
    }

    /// As `ConcurrentPool::trim`. Freed large blocks are the service's, and go with its `trim`.
    std::size_t trim() noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept;
    [[nodiscard]] Stats stats() const noexcept;

private:
    static constexpr std::size_t max_pooled = 128_KiB;
    static constexpr std::size_t class_count = detail::class_of(max_pooled) + 1;
    using Caches = std::array<detail::BlockCache, std::bit_ceil(class_count)>;

    /// Null if the call must take the slow path.
    [[nodiscard]] detail::BlockCache* own_cache(std::size_t size) const noexcept {
        Caches* own = caches_.find(detail::known_thread_index());
        if (own == nullptr || size > detail::max_tabled_size) [[unlikely]]
            return nullptr;
        return static_cast<detail::BlockCache*>(detail::not_null(&(*own)[detail::class_of(size)]));
    }

    void* allocate_slow(std::size_t size, std::size_t align) noexcept;
    void deallocate_slow(void* block, std::size_t size, std::size_t align) noexcept;
    void* allocate_large(std::size_t size, std::size_t align) noexcept;
    void deallocate_large(void* block) noexcept;
    detail::BlockDepot* depot_for(std::size_t size_class) noexcept;

    template <std::invocable<detail::BlockDepot&> Visit>
    void for_each_depot(Visit visit) const;

    std::size_t trim_locked() noexcept override;
    [[nodiscard]] Stats stats_locked() const noexcept override;
    void describe_locked(detail::MapBuilder& map) const override;

    detail::ThreadTable<Caches> caches_;
    detail::ServiceAccess service_;
    std::size_t class_capacity_;
    std::array<std::atomic<detail::BlockDepot*>, class_count> depots_{};

    // Under the service's lock.
    std::map<void*, std::size_t, std::less<>> large_;
    std::size_t large_bytes_ = 0;
    std::size_t large_peak_ = 0;
};

}  // namespace varena
