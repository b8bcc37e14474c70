#include "pool/heap_core.hpp"

#include <algorithm>
#include <mutex>
#include <string>

#include "pool/cache_access.hpp"
#include "service/reclaim.hpp"

namespace varena::detail {
namespace {

// The owner of a large block is the only one to write its state.
constexpr auto by_owner = std::memory_order_relaxed;

/// The class whose blocks are runs of just this size, or `count`.
std::size_t class_of_run(std::size_t size) noexcept {
    const std::size_t size_class = heap_class::of(size);
    const bool cached = size > heap_class::max_small && size <= heap_class::max_cached;
    return cached && heap_class::size(size_class) == size ? size_class : heap_class::count;
}

}  // namespace

HeapCore::HeapCore(ServiceAccess service, std::uintptr_t tag, HeapCacheTable& table,
                   std::size_t class_capacity) noexcept
    : class_capacity_(class_capacity),
      runs_(service, *this, tag),
      caches_(runs_, slabs_, table),
      slabs_(runs_) {
    service.attach(*this);
}

HeapCore::~HeapCore() { runs_.service().detach(*this); }

void HeapCore::tend(HeapCache* claimed) noexcept {
    if (claimed != nullptr) return caches_.tend(*claimed);
    runs_.service().decay().advance(os::now(), false);
}

std::size_t HeapCore::live(std::size_t size_class) const noexcept {
    const std::size_t out = slabs_.out(size_class);
    return out != 0 ? out - std::min(out, caches_.cached(size_class)) : 0;
}

std::size_t HeapCore::room_in(std::size_t size_class, std::size_t wanted) const noexcept {
    const std::size_t size = heap_class::size(size_class);
    if ((slabs_.out(size_class) + wanted) * size <= class_capacity_) return wanted;
    const std::size_t capacity = divide_up(class_capacity_, size);
    const std::size_t room = capacity - std::min(capacity, live(size_class));
    if (room == 0) refuse(Limit::capacity, class_capacity_);
    return std::min(room, wanted);
}

void* HeapCore::allocate_small(std::size_t size_class) noexcept {
    void* block = nullptr;
    insist([&] { return (block = try_allocate_small(size_class)) != nullptr; },
           [&] { return runs_.service().try_trim(); });
    return block;
}

void* HeapCore::try_allocate_small(std::size_t size_class) noexcept {
    const Claimed<HeapCache> cache = try_claim(caches_.local());
    tend(cache.get());
    void* block = nullptr;
    std::span<void*> batch;
    if (cache != nullptr) {
        if (void* cached = HeapCaches::try_pop(cache->stacks[size_class])) return cached;
        batch = caches_.after_miss(*cache, size_class);
    }
    const bool direct = batch.empty();
    if (direct) batch = {&block, 1};
    batch = batch.first(room_in(size_class, batch.size()));
    if (batch.empty()) return nullptr;
    std::size_t count = slabs_.take(size_class, batch);
    if (count == 0 && slabs_.list_all()) count = slabs_.take(size_class, batch);
    if (count == 0) return slabs_.scavenge(size_class);
    if (direct) return block;
    HeapStack& stack = cache->stacks[size_class];
    stack.assign(stack.storage(), count - 1);
    return batch[count - 1];
}

void HeapCore::put_back(std::size_t size_class, void* block) noexcept {
    const Claimed<HeapCache> cache = try_claim(caches_.local());
    tend(cache.get());
    if (cache != nullptr && size_class != heap_class::count)
        return caches_.overflow(*cache, size_class, block);
    caches_.release(size_class, {&block, 1});
}

std::size_t HeapCore::usual_size(std::size_t size) const noexcept {
    size = align_up(size, runs_.granule());
    const bool cached = size > heap_class::max_small && size <= heap_class::max_cached;
    return cached ? heap_class::size(heap_class::of(size)) : size;
}

void* HeapCore::allocate_large(std::size_t size, std::size_t align) noexcept {
    const std::size_t usual = usual_size(size);
    const std::size_t size_class =
        align <= heap_class::max_align ? class_of_run(usual) : heap_class::count;
    void* block = nullptr;
    HeapCache* own = size_class != heap_class::count ? caches_.local() : nullptr;
    if (own == nullptr || !own->stacks[size_class].try_pop(block)) {
        const Claimed<HeapCache> cache = try_claim(caches_.local());
        tend(cache.get());
        if (own != nullptr && cache != nullptr) {
            block = HeapCaches::try_pop(cache->stacks[size_class]);
            if (block == nullptr) caches_.after_miss(*cache, size_class);
        }
    }
    if (block != nullptr) {
        runs_.record_of(block).state.store(Slab::alive, by_owner);
    } else if (runs_.service().budget().could_hold(size)) {
        insist([&] { return (block = try_allocate_large(size, align)) != nullptr; },
               [&] { return runs_.service().try_trim(); });
    }
    return block;
}

void* HeapCore::try_allocate_large(std::size_t size, std::size_t align) noexcept {
    const std::size_t least = align_up(size, runs_.granule());
    const std::size_t usual = usual_size(size);
    Slab* record = runs_.take(usual, align, SlabTable::large, 0);
    if (record == nullptr && least != usual) record = runs_.take(least, align, SlabTable::large, 0);
    if (record == nullptr) return nullptr;
    record->state.store(Slab::alive, std::memory_order_release);
    return record->run().data();
}

Slab* HeapCore::expect_large(const void* block) const noexcept {
    if (runs_.class_at(block) == SlabTable::large) {
        Slab& record = runs_.record_of(block);
        if (record.run().data() == block && record.state.load(by_owner) == Slab::alive)
            return &record;
    }
    runs_.reject(block);
    return nullptr;
}

void HeapCore::deallocate(void* block) noexcept {
    if (const std::size_t small = runs_.class_at(block); small < heap_class::small_count)
        return put_back(small, block);
    Slab* record = expect_large(block);
    if (record == nullptr) return;
    const std::span<std::byte> run = record->run();
    const std::size_t size_class = class_of_run(run.size());
    record->state.store(Slab::alive | Slab::cached, by_owner);
    HeapCache* own = size_class != heap_class::count ? caches_.local() : nullptr;
    if (own == nullptr || own->pulse.due() || !own->stacks[size_class].try_push(run.data())) {
        put_back(size_class, run.data());
    }
}

bool HeapCore::try_resize_large(Slab& record, std::size_t size) noexcept {
    const std::size_t least = align_up(size, runs_.granule());
    const std::size_t usual = usual_size(size);
    if (least <= record.run().size() && record.run().size() <= usual) return true;
    if (!runs_.service().budget().could_hold(size)) return false;
    tend(try_claim(caches_.local()).get());
    return insist(
        [&] {
            return runs_.try_resize(record, usual) ||
                   (least != usual && runs_.try_resize(record, least));
        },
        [&] { return runs_.service().try_trim(); });
}

std::size_t HeapCore::trim() noexcept {
    const std::lock_guard guard{runs_.service().mutex()};
    collect_locked(Threads::all);
    const std::size_t hollowed = purge_locked(unlimited, end_of_time).bytes;
    return hollowed + runs_.purge_returned();
}

std::size_t HeapCore::idle_locked() const noexcept {
    if (!slabs_.changed()) return 0;
    std::size_t busy = 0;
    for (std::size_t size_class = 0; size_class != heap_class::small_count; ++size_class) {
        busy += slabs_.out(size_class) * heap_class::size(size_class);
    }
    const std::size_t committed = runs_.committed();
    const std::size_t idle = committed - std::min(committed, busy + runs_.large_bytes());
    // Some room in slabs is always to be expected, and not worth looking through them all for.
    return idle > std::max(busy / 8, 256_KiB) ? idle : 0;
}

Stats HeapCore::stats() const noexcept {
    const std::lock_guard guard{runs_.service().mutex()};
    Stats stats = stats_locked();
    stats.reserved = runs_.reserved();
    return stats;
}

Stats HeapCore::stats_locked() const noexcept {
    std::size_t used = runs_.large_bytes();
    for (std::size_t size_class = heap_class::small_count;
         size_class != heap_class::count && used != 0; ++size_class) {
        used -= std::min(used, caches_.cached(size_class) * heap_class::size(size_class));
    }
    for (std::size_t size_class = 0; size_class != heap_class::small_count; ++size_class) {
        used += live(size_class) * heap_class::size(size_class);
    }
    return {.used = used, .peak = std::max(used, runs_.peak()), .committed = runs_.committed()};
}

void HeapCore::describe_locked(MapBuilder& map) const {
    std::array<std::size_t, heap_class::small_count> capacities{};
    runs_.metadata().for_each_alive([&](const Slab& slab) {
        const std::span<std::byte> run = slab.run();
        const std::size_t size_class = slab.size_class();
        const std::uint32_t state = slab.state;
        if (size_class >= heap_class::small_count) {
            const bool cached = (state & Slab::cached) != 0;
            return map.overlay({address_of(run.data()), run.size(), cached ? 0 : run.size(),
                                cached ? MapState::idle : MapState::large,
                                cached ? "" : "ConcurrentHeap"});
        }
        const std::size_t size = heap_class::size(size_class);
        const std::size_t capacity = slab.capacity();
        capacities[size_class] += capacity;
        map.overlay({address_of(run.data()), run.size(),
                     (capacity - std::min<std::size_t>(capacity, state & Slab::count_mask)) * size,
                     MapState::slab, "ConcurrentHeap, " + std::to_string(size) + "-byte blocks"});
    });
    for (std::size_t size_class = 0; size_class != capacities.size(); ++size_class) {
        if (capacities[size_class] == 0) continue;
        map.add_slab(heap_class::size(size_class), live(size_class), capacities[size_class]);
    }
}

}  // namespace varena::detail
