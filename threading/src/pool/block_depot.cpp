#include "pool/block_depot.hpp"

#include <algorithm>
#include <new>

#include <varena/core/detail/annotations.hpp>

namespace varena::detail {
namespace {

constexpr auto relaxed = std::memory_order_relaxed;
constexpr std::size_t shared_batches = 256;

constexpr std::size_t max_cached_threads = 8192;

std::size_t stride_for(const BlockDepot::Shape& shape) noexcept {
    return align_up(shape.block_size + shape.gap, shape.alignment);
}

// Small pools and large blocks get small batches, since the caches add to what a pool reserves.
// Under RLIMIT_AS, they may add a 256th of the limit.
std::size_t cache_allowance() noexcept { return os::address_space_limit() / 256; }

std::size_t batch_size_for(const BlockDepot::Shape& shape) noexcept {
    if (annotate::watched()) return 0;
    const std::size_t bytes =
        std::min(128_KiB, cache_allowance() / (2 * near_threads + shared_batches));
    return std::min({BlockDepot::max_batch_size, bytes / stride_for(shape), shape.capacity / 4});
}

std::size_t most_cached_threads(const BlockDepot::Shape& shape) noexcept {
    const std::size_t each = 2 * batch_size_for(shape) * stride_for(shape);
    return std::clamp(each != 0 ? cache_allowance() / each : 0, near_threads, max_cached_threads);
}

std::ptrdiff_t held_by(const BlockCache& cache) noexcept {
    // Another thread may see the two from different batches. Its caller clamps the sum.
    const std::uintptr_t bytes =
        address_of(cache.top.load(relaxed)) - address_of(cache.begin.load(relaxed));
    return static_cast<std::ptrdiff_t>(bytes) / static_cast<std::ptrdiff_t>(sizeof(void*));
}

}  // namespace

BlockDepot::BlockDepot(ServiceAccess service, const Shape& shape, std::size_t cached_threads,
                       Caches caches, const char* name) noexcept
    : service_(service),
      caches_(caches),
      block_size_(shape.block_size),
      stride_(stride_for(shape)),
      own_batches_(2 * cached_threads),
      max_batches_(own_batches_ + shared_batches),
      batch_size_(batch_size_for(shape)),
      store_({stride_, shape.capacity, max_batches_ * batch_size_}, {.alignment = shape.alignment},
             service.budget(), name),
      links_(max_batches_) {}

std::unique_ptr<BlockDepot> BlockDepot::create(ServiceAccess service, const Shape& shape,
                                               Caches caches, const char* name) noexcept {
    for (std::size_t threads = most_cached_threads(shape);; threads = near_threads) {
        std::unique_ptr<BlockDepot> depot{new (std::nothrow)
                                              BlockDepot(service, shape, threads, caches, name)};
        if (depot == nullptr) return refuse(Limit::commit);
        if (!depot->memory().empty() && depot->links_.data() != nullptr) {
            return depot;
        }
        if (threads == near_threads) return nullptr;
    }
}

BlockCache* BlockDepot::own_cache() noexcept {
    if (batch_size_ == 0) return nullptr;
    const std::size_t thread = thread_index();
    const bool may_cache =
        thread != 0 && 2 * thread < own_batches_ && batches_.make(2 * thread) != nullptr;
    BlockCache* own = may_cache ? caches_.of(thread, true) : nullptr;
    if (own == nullptr) {
        store_.allow(max_batches_ * batch_size_);  // For the batches that such threads dissolve.
        return nullptr;
    }
    BlockCache& cache = *own;
    if (cache.end == nullptr) {
        store_.allow(2 * batch_size_);
        std::size_t end = threads_end_.load();
        while (end <= thread && !threads_end_.compare_exchange_weak(end, thread + 1)) {
        }
        cache.spare = static_cast<std::uint16_t>(2 * thread + 1);
        load(cache, static_cast<std::uint16_t>(2 * thread), 0);
    }
    return &cache;
}

void BlockDepot::load(BlockCache& cache, std::uint16_t batch, std::size_t count) noexcept {
    const std::ptrdiff_t change = static_cast<std::ptrdiff_t>(count) - held_by(cache);
    cache.balance.store(cache.balance.load(relaxed) + change, relaxed);
    void** begin = blocks_of(batch).data();
    cache.batch = batch;
    cache.begin.store(begin, relaxed);
    cache.top.store(begin + count, relaxed);
    cache.end = begin + batch_size_;
}

// The batch in use is full and the spare empty, or the other way round.
void BlockDepot::swap_spare(BlockCache& cache) noexcept {
    load(cache, std::exchange(cache.spare, cache.batch), cache.spare_full ? batch_size_ : 0);
    cache.spare_full = !cache.spare_full;
}

void* BlockDepot::allocate(std::size_t size) noexcept {
    BlockCache* cache = own_cache();
    void* block = try_take(cache);
    if (block == nullptr && last_limit() != Limit::capacity) {
        service_.try_trim();
        block = try_take(cache);
    }
    if (block != nullptr && annotate::watched()) {
        annotate::inaccessible(block, stride_);
        annotate::allocated(block, size);
    }
    return block;
}

void* BlockDepot::try_take(BlockCache* cache) noexcept {
    while (true) {
        const std::uint64_t version = full_.version();
        if (cache != nullptr) {
            if (held_by(*cache) != 0 || refill(*cache)) return cache->try_pop();
        } else if (void* block = nullptr; store_.take({&block, 1}) != 0) {
            ++uncached_live_;
            return block;
        } else if (dissolve_full_batch()) {
            continue;
        }
        // Refuse only if the stack was empty at the moment when the store was.
        if (full_.version() == version) return nullptr;
    }
}

bool BlockDepot::refill(BlockCache& cache) noexcept {
    if (cache.spare_full) {
        swap_spare(cache);
    } else if (const std::uint16_t full = full_.pop()) {
        empty_.push(cache.batch);
        load(cache, full, batch_size_);
    } else {
        load(cache, cache.batch, store_.take(blocks_of(cache.batch)));
    }
    return held_by(cache) != 0;
}

void BlockDepot::deallocate(void* block) noexcept {
    if (block == nullptr) return;
    BlockCache* cache = own_cache();
    if (cache == nullptr || !contains(memory(), block)) {
        if (!store_.expect_out(block)) return;
        annotate::freed(block, block_size_);
        uncached_live_ -= static_cast<std::ptrdiff_t>(store_.put({&block, 1}));
    } else if (!cache->try_push(block)) {
        make_room(*cache);
        cache->try_push(block);
    }
}

void BlockDepot::make_room(BlockCache& cache) noexcept {
    if (cache.spare_full) {
        if (const std::uint16_t empty = empty_batch()) {
            full_.push(std::exchange(cache.spare, empty));
        } else {
            store_.put(blocks_of(cache.spare));
        }
        cache.spare_full = false;
    }
    swap_spare(cache);
}

std::uint16_t BlockDepot::empty_batch() noexcept {
    if (const std::uint16_t batch = empty_.pop()) return batch;
    // Batches list at most three quarters of the blocks, which bounds the metadata.
    const std::size_t most =
        std::min(max_batches_, own_batches_ + 2 + store_.carved() / batch_size_ * 3 / 4);
    std::size_t count = batch_count_.load();
    while (count < most && !batch_count_.compare_exchange_weak(count, count + 1)) {
    }
    return count < most && batches_.make(count) != nullptr ? static_cast<std::uint16_t>(count) : 0;
}

bool BlockDepot::dissolve_full_batch() noexcept {
    const std::uint16_t batch = full_.pop();
    if (batch == 0) return false;
    store_.put(blocks_of(batch));
    empty_.push(batch);
    return true;
}

void BlockDepot::flush(BlockCache& cache) noexcept {
    if (cache.end == nullptr) return;
    store_.put(blocks_of(cache.batch).first(static_cast<std::size_t>(held_by(cache))));
    load(cache, cache.batch, 0);
    if (std::exchange(cache.spare_full, false)) store_.put(blocks_of(cache.spare));
}

std::size_t BlockDepot::trim() noexcept {
    if (!std::exchange(trimmed_, true)) store_.allow(batch_size_);  // For the batch in hand.
    for (std::size_t thread = 1; thread < threads_end_.load(); ++thread) {
        BlockCache* cache = caches_.of(thread);
        if (cache == nullptr) continue;
        if (thread == known_thread_index()) {
            flush(*cache);
        } else if (try_borrow_thread_index(thread)) {
            flush(*cache);
            return_thread_index(thread);
        }
    }
    for (std::size_t left = max_batches_; left != 0 && dissolve_full_batch(); --left) {
    }
    return store_.trim();
}

Stats BlockDepot::stats() const noexcept {
    std::ptrdiff_t live = uncached_live_.load();
    for (std::size_t thread = 1; thread < threads_end_.load(); ++thread) {
        if (const BlockCache* cache = caches_.of(thread))
            live += cache->balance.load(relaxed) - held_by(*cache);
    }
    const std::size_t carved = store_.carved();
    const auto blocks = static_cast<std::size_t>(std::max<std::ptrdiff_t>(live, 0));
    return {.used = std::min(blocks, carved) * block_size_,
            .peak = carved * block_size_,
            .committed = store_.pages().charged(),
            .reserved = store_.pages().reserved()};
}

void BlockDepot::describe(MapBuilder& map) const {
    store_.describe(map);
    const Stats now = stats();
    map.add_slab(block_size_, now.used / block_size_, now.committed / stride_);
}

}  // namespace varena::detail
