#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <memory>
#include <span>

#include <varena/threading/detail/pool/block_cache.hpp>
#include <varena/threading/detail/service/service_access.hpp>
#include <varena/threading/detail/threads/index_stack.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>

#include "pool/block_store.hpp"

namespace varena::detail {

/// The slow path of a pool. Threads trade whole batches through two lock-free stacks, one of full
/// batches and one of empty ones, at two shared writes for a batch. What the stacks cannot give or
/// take goes to the store. While memory is watched there are no batches, and the store sees all.
///
/// The first 255 threads get caches, and as many more of the first 8,191 as fit into 96 MiB or 16
/// times the capacity. The others work on the store.
class BlockDepot final : private Tenant {
public:
    struct Shape {
        std::size_t block_size;
        std::size_t alignment;
        std::size_t capacity;
        std::size_t gap = 0;  ///< After each block.
    };

    using Caches = ThreadTable<BlockCache>;

    /// Null if the system refused.
    static std::unique_ptr<BlockDepot> create(ServiceAccess service, const Shape& shape,
                                              Caches& caches, const char* name) noexcept;
    BlockDepot(const BlockDepot&) = delete;
    BlockDepot& operator=(const BlockDepot&) = delete;
    ~BlockDepot() override;

    void* allocate() noexcept;
    void deallocate(void* block) noexcept;

    /// Reports misuse unless the block is live or cached.
    [[nodiscard]] bool expect_out(const void* block) const noexcept {
        return store_.expect_out(block);
    }
    std::size_t trim() noexcept;

    [[nodiscard]] Stats stats() const noexcept;
    [[nodiscard]] std::span<std::byte> memory() const noexcept { return store_.memory(); }

    static constexpr std::size_t max_batch_size = 256;

private:
    BlockDepot(ServiceAccess service, const Shape& shape, std::size_t cached_threads,
               Caches& caches, const char* name) noexcept;

    [[nodiscard]] bool complete() const noexcept {
        return !memory().empty() && links_.data() != nullptr;
    }
    BlockCache* own_cache() noexcept;
    void tend(BlockCache* claimed) noexcept;
    void* try_take() noexcept;
    bool refill(BlockCache& cache) noexcept;
    void make_room(BlockCache& cache) noexcept;
    void load(BlockCache& cache, std::uint16_t batch, std::size_t count) noexcept;
    void swap_spare(BlockCache& cache) noexcept;
    void flush(BlockCache& cache, std::span<void* const> taken) noexcept;
    bool dissolve_full_batch() noexcept;
    std::uint16_t empty_batch() noexcept;
    [[nodiscard]] std::span<void*> blocks_of(std::uint16_t batch) const noexcept {
        return {batches_.find(batch)->data(), batch_size_};
    }

    template <std::invocable<BlockCache&> Visit>
    void for_each_cache(Visit visit) const;

    void collect_locked(Threads threads) noexcept override;
    [[nodiscard]] std::size_t idle_locked() const noexcept override { return store_.idle(); }
    Purged purge_locked(std::size_t bytes, Moment cutoff) noexcept override {
        return store_.purge(bytes, cutoff);
    }
    [[nodiscard]] Stats stats_locked() const noexcept override { return stats(); }
    void describe_locked(MapBuilder& map) const override;

    ServiceAccess service_;
    Caches* caches_;
    std::size_t block_size_;
    std::size_t stride_;
    std::size_t max_caches_;
    std::size_t batch_size_;
    BlockStore store_;
    ThreadTable<std::array<void*, max_batch_size>> batches_;  // By the batch's number.
    SparseTable<IndexStack<>::Link> links_;
    alignas(cache_line) IndexStack<> full_{links_.data()};
    IndexStack<> empty_{links_.data()};
    alignas(cache_line) std::atomic<std::size_t> shared_count_{0};
    std::atomic<std::size_t> cache_count_{0};
    std::atomic<std::size_t> dissolving_{0};  // The threads that hold a batch outside any cache.
    std::atomic<std::size_t> most_dissolving_{0};
    std::atomic<std::size_t> threads_end_{0};       // Past the highest number that has a cache.
    std::atomic<std::ptrdiff_t> uncached_live_{0};  // The balance of the threads that have none.
};

}  // namespace varena::detail
