#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <memory>
#include <span>

#include <varena/threading/detail/pool/block_cache.hpp>
#include <varena/threading/detail/pool/index_stack.hpp>
#include <varena/threading/detail/service/service_access.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>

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

    /// Where the threads' caches are: in a table whose entries are one cache, or an array of them.
    struct Caches {
        template <Object Entry>
        static Caches in(ThreadTable<Entry>& table, std::size_t index) noexcept {
            return {&table, index, [](void* self, std::size_t thread, bool make) noexcept {
                        auto& entries = *static_cast<ThreadTable<Entry>*>(self);
                        return reinterpret_cast<BlockCache*>(make ? entries.make(thread)
                                                                  : entries.find(thread));
                    }};
        }

        /// Null if the thread has none, or with `make`, can get none.
        [[nodiscard]] BlockCache* of(std::size_t thread, bool make = false) const noexcept {
            BlockCache* first = entry_of(table, thread, make);
            return first != nullptr ? first + index : nullptr;
        }

        void* table;
        std::size_t index;
        BlockCache* (*entry_of)(void*, std::size_t, bool) noexcept;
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

    static constexpr std::size_t max_batch_size = 256;

private:
    BlockDepot(ServiceAccess service, const Shape& shape, std::size_t cached_threads, Caches caches,
               const char* name) noexcept;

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
        return {batches_.find(batch)->data(), batch_size_};
    }

    ServiceAccess service_;
    Caches caches_;
    std::size_t block_size_;
    std::size_t stride_;
    std::size_t own_batches_;  // Two for each thread number that may have a cache.
    std::size_t max_batches_;
    std::size_t batch_size_;
    bool trimmed_ = false;
    BlockStore store_;
    ThreadTable<std::array<void*, max_batch_size>> batches_;  // By the batch's number.
    SparseTable<IndexStack<>::Link> links_;
    alignas(cache_line) IndexStack<> full_{links_.data()};
    IndexStack<> empty_{links_.data()};
    alignas(cache_line) std::atomic<std::size_t> batch_count_{own_batches_};
    std::atomic<std::size_t> threads_end_{0};       // Past the highest number that has a cache.
    std::atomic<std::ptrdiff_t> uncached_live_{0};  // The balance of the threads that have none.
};

}  // namespace varena::detail
