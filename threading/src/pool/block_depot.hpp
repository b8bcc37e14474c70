#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <memory>
#include <span>

#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/pool/block_cache.hpp>
#include <varena/threading/detail/pool/index_stack.hpp>

#include "pool/block_store.hpp"

namespace varena::detail {

/// The slow path of a pool. Threads trade whole batches through two lock-free stacks, one of full
/// batches and one of empty ones, at two shared writes for a batch. What the stacks cannot give or
/// take goes to the store. While memory is watched there are no batches, and the store sees all.
class BlockDepot {
public:
    struct Shape {
        std::size_t block_size;
        std::size_t alignment;
        std::size_t capacity;
        std::size_t gap = 0;  ///< After each block.
    };

    /// Thread `n` has its cache at `first[n * step]`.
    struct Caches {
        BlockCache* first;
        std::size_t step;
    };

    /// Null if the system refused.
    static std::unique_ptr<BlockDepot> create(ServiceAccess service, const Shape& shape,
                                              Caches caches, const char* name) noexcept;

    /// `size` is how much of the block the user may touch.
    void* allocate(std::size_t size) noexcept;
    void deallocate(void* block) noexcept;

    /// Under the service's lock.
    std::size_t trim() noexcept;

    [[nodiscard]] Stats stats() const noexcept;
    void describe(MapBuilder& map) const;
    [[nodiscard]] std::span<std::byte> memory() const noexcept { return store_.memory(); }

    static constexpr std::size_t own_batches = 2 * near_threads;
    static constexpr std::size_t max_batches = own_batches + 256;

private:
    BlockDepot(ServiceAccess service, const Shape& shape, Caches caches, const char* name) noexcept;

    BlockCache* own_cache() noexcept;
    void* try_take(BlockCache* cache) noexcept;
    bool refill(BlockCache& cache) noexcept;
    void make_room(BlockCache& cache) noexcept;
    void load(BlockCache& cache, std::uint16_t batch, std::size_t count) noexcept;
    void swap_spare(BlockCache& cache) noexcept;
    void flush(BlockCache& cache) noexcept;
    bool dissolve_full_batch() noexcept;
    std::uint16_t empty_batch() noexcept;
    [[nodiscard]] std::span<void*> blocks_of(std::uint16_t batch) const noexcept {
        return {&batches_[batch * batch_size_], batch_size_};
    }
    [[nodiscard]] BlockCache& cache_of(std::size_t thread) const noexcept {
        return caches_.first[thread * caches_.step];
    }

    ServiceAccess service_;
    Caches caches_;
    std::size_t block_size_;
    std::size_t stride_;
    std::size_t batch_size_;
    bool trimmed_ = false;
    BlockStore store_;
    SparseTable<void*> batches_;
    std::array<IndexStack<>::Link, max_batches> links_{};
    alignas(cache_line) IndexStack<> full_{links_.data()};
    IndexStack<> empty_{links_.data()};
    alignas(cache_line) std::atomic<std::size_t> batch_count_{own_batches};
    std::atomic<std::size_t> threads_end_{0};       // Past the highest number that has a cache.
    std::atomic<std::ptrdiff_t> uncached_live_{0};  // The balance of the threads that have none.
};

}  // namespace varena::detail
