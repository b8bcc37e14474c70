#include "heap/heap_caches.hpp"

#include <algorithm>
#include <new>

#include "threads/cache_access.hpp"

namespace varena::detail {
namespace {

constexpr std::size_t most_blocks = 512;

std::size_t blocks_in(std::size_t bytes, std::size_t size_class, std::size_t least) noexcept {
    return std::clamp(bytes / heap_class::size(size_class), least, most_blocks);
}

/// How many blocks move at a time.
std::size_t batch_for(const HeapStack& stack, std::size_t size_class) noexcept {
    return std::min<std::size_t>((stack.limit + 1U) / 2, blocks_in(128_KiB, size_class, 1));
}

}  // namespace

HeapCaches::HeapCaches(HeapRuns& runs, SlabDepot& slabs, HeapCacheTable& table) noexcept
    : runs_(&runs),
      slabs_(&slabs),
      table_(&table),
      allowance_(std::min(128_MiB, runs.service().budget().limit() / 32)) {}

HeapCache* HeapCaches::make() noexcept {
    return table_->own_or([this](std::size_t thread) -> HeapCache* {
        void* place = runs_->metadata().allocate(sizeof(HeapCache));
        if (place == nullptr) return nullptr;
        auto* cache = ::new (place) HeapCache;
        cache->thread = thread;
        cache->next = newest_;
        while (!newest_.compare_exchange_weak(cache->next, cache)) {
        }
        return cache;
    });
}

// The stack holds no more than `limit`.
void HeapCaches::set_limit(HeapCache& cache, std::size_t size_class, std::size_t limit) noexcept {
    HeapStack& stack = cache.stacks[size_class];
    void** storage = stack.storage().data();
    if (limit > stack.room) {
        const std::size_t room = limit <= 16 ? 16 : limit <= 64 ? 64 : most_blocks;
        storage = static_cast<void**>(runs_->metadata().allocate(room * sizeof(void*)));
        if (storage == nullptr) return;
        stack.room = static_cast<std::uint16_t>(room);
    }
    cache.limit_bytes += (limit - stack.limit) * heap_class::size(size_class);
    stack.limit = static_cast<std::uint16_t>(limit);
    stack.move_to({storage, limit});
}

// `regretted` blocks were given up for lack of room, and are now missed.
void HeapCaches::grow(HeapCache& cache, std::size_t size_class, std::size_t regretted) noexcept {
    const std::size_t limit = cache.stacks[size_class].limit;
    const std::size_t usual = std::min(std::max(2 * limit, blocks_in(256, size_class, 1) / 2 + 1),
                                       blocks_in(256_KiB, size_class, 0));
    const std::size_t wanted =
        std::max(usual, std::min(limit + regretted, blocks_in(1_MiB, size_class, 64)));
    if (wanted <= limit) return;
    const std::size_t affordable =
        limit + (allowance_ - cache.limit_bytes) / heap_class::size(size_class);
    if (affordable != limit) set_limit(cache, size_class, std::min(wanted, affordable));
}

std::span<void*> HeapCaches::after_miss(HeapCache& cache, std::size_t size_class) noexcept {
    HeapStack& stack = cache.stacks[size_class];
    stack.needed = true;
    grow(cache, size_class, std::exchange(stack.overflowed, std::uint16_t{0}));
    // A thread that allocates slowly comes back for each block, and so drives decay.
    const std::size_t batch = cache.pulse.hurried() ? batch_for(stack, size_class) : 1;
    return stack.limit != 0 ? stack.storage().first(batch) : std::span<void*>{};
}

void HeapCaches::overflow(HeapCache& cache, std::size_t size_class, void* block) noexcept {
    HeapStack& stack = cache.stacks[size_class];
    if (stack.try_push(block)) return;
    if (stack.size() == stack.limit) grow(cache, size_class, 0);
    if (stack.size() == stack.limit) {
        stack.overflowed = static_cast<std::uint16_t>(
            std::min(stack.overflowed + std::max<std::size_t>(batch_for(stack, size_class), 1),
                     most_blocks));
        if (stack.limit == 0) return give_up(stack, size_class, {&block, 1});
        give_up(stack, size_class, stack.take_oldest(batch_for(stack, size_class)));
    }
    stack.move_to(stack.storage());
    stack.needed = true;
    stack.try_push(block);
}

void HeapCaches::release(std::size_t size_class, std::span<void* const> blocks) noexcept {
    if (size_class < heap_class::small_count) return slabs_->put(size_class, blocks);
    for (const void* block : blocks) runs_->end_large(runs_->record_of(block));
}

void HeapCaches::give_up(HeapStack& stack, std::size_t size_class,
                         std::span<void* const> blocks) noexcept {
    if (blocks.empty()) return;
    const std::size_t drawn = stack.drawn;
    stack.drawn.store(drawn - std::min(drawn, blocks.size()), std::memory_order_relaxed);
    release(size_class, blocks);
}

std::size_t HeapCaches::empty(HeapCache& claimed) noexcept {
    std::size_t bytes = 0;
    for (std::size_t size_class = 0; size_class != heap_class::count; ++size_class) {
        HeapStack& stack = claimed.stacks[size_class];
        bytes += stack.size() * heap_class::size(size_class);
        give_up(stack, size_class, stack.take_oldest(stack.size()));
    }
    return bytes;
}

void HeapCaches::tend(HeapCache& cache) noexcept {
    if (!runs_->service().decay().beat(cache.pulse)) return;
    // A few cached blocks can keep as many slabs alive, so in each round they all go home.
    empty(cache);
    for (std::size_t size_class = 0; size_class != heap_class::count; ++size_class) {
        HeapStack& stack = cache.stacks[size_class];
        if (stack.limit != 0 && !std::exchange(stack.needed, false))
            set_limit(cache, size_class, stack.limit / 2U);
    }
}

std::size_t HeapCaches::empty_own() noexcept {
    HeapCache* cache = find();
    const Claimed<HeapCache> claimed = try_claim(cache);  // It may have the claim already.
    return cache != nullptr && cache->claim.is_with(CacheClaim::Holder::owner) ? empty(*cache) : 0;
}

bool HeapCaches::look_for_sleepers() noexcept {
    const auto holds_blocks = [](const HeapStack& stack) { return stack.size() != 0; };
    bool found = false;
    for (HeapCache* cache = newest_; cache != nullptr; cache = cache->next) {
        found |= cache->pulse.look() && std::ranges::any_of(cache->stacks, holds_blocks);
    }
    return found;
}

void HeapCaches::collect(Threads threads) noexcept {
    const auto for_each = [this](std::invocable<HeapCache&> auto visit) {
        for (HeapCache* cache = newest_; cache != nullptr; cache = cache->next) visit(*cache);
    };
    collect_caches<HeapCache>(threads, for_each, [this](HeapCache& cache, bool fenced) {
        for (std::size_t size_class = 0; size_class != heap_class::count; ++size_class) {
            HeapStack& stack = cache.stacks[size_class];
            give_up(stack, size_class, stack.end_seizure(fenced));
        }
    });
}

std::size_t HeapCaches::cached(std::size_t size_class) const noexcept {
    std::size_t blocks = 0;
    for (const HeapCache* cache = newest_; cache != nullptr; cache = cache->next) {
        blocks += std::min(cache->stacks[size_class].size(), most_blocks);
    }
    return blocks;
}

}  // namespace varena::detail
