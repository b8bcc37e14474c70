#include "pool/block_depot.hpp"

#include <algorithm>
#include <mutex>
#include <new>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/map_builder.hpp>

#include "service/idle_memory.hpp"
#include "threads/cache_access.hpp"

namespace varena::detail {
namespace {

constexpr auto relaxed = std::memory_order_relaxed;
constexpr std::size_t shared_batches = 256;

// Each thread number below this has two batch numbers, and the shared batches come after those.
constexpr std::size_t max_cached_threads = 8192;
constexpr std::size_t first_shared = 2 * max_cached_threads;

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
    const std::size_t own = saturating_multiply(shape.capacity, 16 * stride_for(shape));
    const std::size_t bytes = std::min(cache_allowance(), std::max(own, 96_MiB));
    return std::clamp(each != 0 ? bytes / each : 0, near_threads, max_cached_threads);
}

void add_to(std::atomic<std::ptrdiff_t>& balance, std::size_t more, std::size_t less) noexcept {
    balance.store(balance.load(relaxed) + static_cast<std::ptrdiff_t>(more - less), relaxed);
}

}  // namespace

template <std::invocable<BlockCache&> Visit>
void BlockDepot::for_each_cache(Visit visit) const {
    for (std::size_t thread = 1; thread < threads_end_.load(); ++thread) {
        BlockCache* cache = caches_->find(thread);
        if (cache != nullptr && cache->thread != 0) visit(*cache);
    }
}

BlockDepot::BlockDepot(ServiceAccess service, const Shape& shape, std::size_t cached_threads,
                       Caches& caches, const char* name) noexcept
    : service_(service),
      caches_(&caches),
      block_size_(shape.block_size),
      stride_(stride_for(shape)),
      max_caches_(cached_threads),
      batch_size_(batch_size_for(shape)),
      store_({stride_, shape.capacity, (2 * cached_threads + shared_batches) * batch_size_},
             {.alignment = shape.alignment}, service.budget(), name),
      links_(first_shared + shared_batches) {
    if (complete()) service_.attach(*this);
}

BlockDepot::~BlockDepot() {
    if (complete()) service_.detach(*this);
}

std::unique_ptr<BlockDepot> BlockDepot::create(ServiceAccess service, const Shape& shape,
                                               Caches& caches, const char* name) noexcept {
    for (std::size_t threads = most_cached_threads(shape);; threads = near_threads) {
        std::unique_ptr<BlockDepot> depot{new (std::nothrow)
                                              BlockDepot(service, shape, threads, caches, name)};
        if (depot == nullptr) return os::refuse_writable(sizeof(BlockDepot));
        if (depot->complete()) return depot;
        if (threads == near_threads) return nullptr;
    }
}

BlockCache* BlockDepot::own_cache() noexcept {
    const std::size_t thread = batch_size_ != 0 ? thread_index() : 0;
    if (thread == 0 || thread >= max_cached_threads) return nullptr;
    BlockCache* cache = caches_->make(thread);
    if (cache == nullptr || cache->thread != 0) return cache;
    if (cache_count_ >= max_caches_ || batches_.make(2 * thread) == nullptr ||
        cache_count_.fetch_add(1) >= max_caches_) {
        return nullptr;
    }
    store_.allow(2 * batch_size_);
    cache->spare = static_cast<std::uint16_t>(2 * thread + 1);
    load(*cache, static_cast<std::uint16_t>(2 * thread), 0);
    cache->thread = static_cast<std::uint16_t>(thread);
    raise_to(threads_end_, thread + 1);
    return cache;
}

void BlockDepot::tend(BlockCache* claimed) noexcept {
    if (claimed == nullptr) {
        service_.decay().advance(os::now());
    } else if (service_.decay().beat(claimed->pulse)) {
        // A few cached blocks can keep as many pages warm, so in each round they all go home.
        flush(*claimed, claimed->stack().take_oldest(claimed->stack().size()));
    }
}

void BlockDepot::load(BlockCache& cache, std::uint16_t batch, std::size_t count) noexcept {
    add_to(cache.balance, count, cache.stack().size());
    cache.batch = batch;
    cache.stack().assign(blocks_of(batch), count);
}

// The batch in use is full and the spare empty, or the other way round.
void BlockDepot::swap_spare(BlockCache& cache) noexcept {
    load(cache, std::exchange(cache.spare, cache.batch), cache.spare_full ? batch_size_ : 0);
    cache.spare_full = !cache.spare_full;
}

void* BlockDepot::allocate() noexcept {
    void* block = nullptr;
    insist(service_, [&] { return (block = try_take()) != nullptr; });
    if (block == nullptr) return nullptr;
    if (const std::size_t bytes = store_.take_growth()) service_.note_growth(*this, bytes);
    if (annotate::watched()) {
        annotate::inaccessible(block, stride_);
        annotate::allocated(block, block_size_);
    }
    return block;
}

void* BlockDepot::try_take() noexcept {
    const Claimed<BlockCache> cache = try_claim(own_cache());
    tend(cache.get());
    for (void* block = nullptr;;) {
        const std::uint64_t version = full_.version();
        if (cache != nullptr) {
            if (cache->stack().try_pop(block) || (refill(*cache) && cache->stack().try_pop(block)))
                return block;
        } else if (store_.take({&block, 1}) != 0) {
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
    return cache.stack().size() != 0;
}

void BlockDepot::deallocate(void* block) noexcept {
    if (block == nullptr) return;
    const KeepErrno keep;
    const Claimed<BlockCache> cache = try_claim(own_cache());
    tend(cache.get());
    if (cache == nullptr || !contains(memory(), block)) {
        if (!store_.expect_out(block)) return;
        annotate::freed(block, block_size_);
        uncached_live_ -= static_cast<std::ptrdiff_t>(store_.put({&block, 1}));
    } else if (!cache->stack().try_push(block)) {
        make_room(*cache);
        cache->stack().try_push(block);
    }
}

void BlockDepot::make_room(BlockCache& cache) noexcept {
    // Blocks that were taken from the bottom leave a gap there.
    if (cache.stack().size() != batch_size_) return cache.stack().move_to(cache.stack().storage());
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
    const std::size_t most = std::min(shared_batches, 2 + store_.carved() / batch_size_ * 3 / 4);
    std::size_t count = shared_count_.load();
    while (count < most && !shared_count_.compare_exchange_weak(count, count + 1)) {
    }
    const auto batch = static_cast<std::uint16_t>(first_shared + count);
    return count < most && batches_.make(batch) != nullptr ? batch : 0;
}

bool BlockDepot::dissolve_full_batch() noexcept {
    if (full_.empty()) return false;
    // Blocks in a thread's hands are not live, and must cause no refusal.
    const std::size_t holders = ++dissolving_;
    const std::size_t allowed = raise_to(most_dissolving_, holders);
    if (holders > allowed) store_.allow((holders - allowed) * batch_size_);
    const std::uint16_t batch = full_.pop();
    if (batch != 0) {
        store_.put(blocks_of(batch));
        empty_.push(batch);
    }
    --dissolving_;
    return batch != 0;
}

void BlockDepot::flush(BlockCache& cache, std::span<void* const> taken) noexcept {
    add_to(cache.balance, 0, taken.size());
    store_.put(taken);
    if (std::exchange(cache.spare_full, false)) store_.put(blocks_of(cache.spare));
}

void BlockDepot::collect_locked(Threads threads) noexcept {
    collect_caches<BlockCache>(
        threads, [this](std::invocable<BlockCache&> auto visit) { for_each_cache(visit); },
        [this](BlockCache& cache, bool fenced) {
            flush(cache, cache.stack().end_seizure(fenced));
        });
    for (std::size_t left = shared_batches; left != 0 && dissolve_full_batch(); --left) {
    }
}

std::size_t BlockDepot::trim() noexcept {
    const std::lock_guard guard{service_.mutex()};
    collect_locked(Threads::all);
    return purge_locked(unlimited, end_of_time).bytes;
}

Stats BlockDepot::stats() const noexcept {
    // While threads work, the terms may be from different moments, so the sum is clamped.
    std::ptrdiff_t live = uncached_live_.load();
    for_each_cache([&](BlockCache& cache) {
        live += cache.balance.load(relaxed) - static_cast<std::ptrdiff_t>(cache.stack().size());
    });
    const std::size_t carved = store_.carved();
    const auto blocks = static_cast<std::size_t>(std::max<std::ptrdiff_t>(live, 0));
    return {.used = std::min(blocks, carved) * block_size_,
            .peak = carved * block_size_,
            .committed = store_.pages().charged(),
            .reserved = store_.pages().reserved()};
}

void BlockDepot::describe_locked(MapBuilder& map) const {
    store_.describe(map);
    const Stats now = stats();
    map.add_slab(block_size_, now.used / block_size_, now.committed / stride_);
}

}  // namespace varena::detail
