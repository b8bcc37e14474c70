#include "heap/engine.hpp"

#include <algorithm>
#include <mutex>
#include <new>
#include <string>

#include <varena/core/detail/map_builder.hpp>
#include <varena/vm/detail/os_memory.hpp>

#include "service/idle_memory.hpp"
#include "threads/cache_access.hpp"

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

std::size_t mapped_size() noexcept { return align_up(sizeof(Engine), page_size()); }

// With prefault, the pages that nobody uses are resident too.
std::size_t spare_for(const PageStore& store) noexcept {
    return std::min({store.budget().limit(), os::commit_limit(),
                     store.prefaults() ? 128_MiB : unlimited}) /
           4;
}

}  // namespace

Engine* Engine::create(ServiceAccess service, HeapCacheTable& table, std::size_t class_capacity,
                       const char* name) noexcept {
    std::byte* place = service.make_slab_table() ? os::map_zeros(mapped_size()) : nullptr;
    return place != nullptr ? ::new (place) Engine(service, table, class_capacity, name) : nullptr;
}

void Engine::destroy(Engine* engine) noexcept {
    if (engine == nullptr) return;
    engine->~Engine();
    os::unmap(reinterpret_cast<std::byte*>(engine), mapped_size());
}

Engine::Engine(ServiceAccess service, HeapCacheTable& table, std::size_t class_capacity,
               const char* name) noexcept
    : name_(name),
      class_capacity_(class_capacity),
      spare_(spare_for(service.store())),
      runs_(service, *this, SlabTable::tag_for(&table)),
      caches_(runs_, slabs_, table),
      slabs_(runs_) {
    service.attach(*this);
}

Engine::~Engine() { runs_.service().detach(*this); }

void Engine::tend(HeapCache* claimed) noexcept {
    if (claimed != nullptr) return caches_.tend(*claimed);
    runs_.service().decay().advance(os::now());
}

std::size_t Engine::live(std::size_t size_class) const noexcept {
    const std::size_t out = slabs_.out(size_class);
    return out != 0 ? out - std::min(out, caches_.cached(size_class)) : 0;
}

std::size_t Engine::room_in(std::size_t size_class, std::size_t wanted) const noexcept {
    const std::size_t size = heap_class::size(size_class);
    if ((slabs_.out(size_class) + wanted) * size <= class_capacity_) return wanted;
    const std::size_t capacity = divide_up(class_capacity_, size);
    const std::size_t room = capacity - std::min(capacity, live(size_class));
    if (room == 0) refuse(Limit::capacity, class_capacity_);
    return std::min(room, wanted);
}

void* Engine::allocate_small(std::size_t size_class) noexcept {
    void* block = nullptr;
    if (HeapCache* own = caches_.local(); own != nullptr && own->stacks[size_class].try_pop(block))
        return block;
    insist(runs_.service(), [&] { return (block = try_allocate_small(size_class)) != nullptr; });
    return block;
}

void* Engine::try_allocate_small(std::size_t size_class) noexcept {
    const Claimed<HeapCache> cache = try_claim(caches_.local());
    tend(cache.get());
    void* block = nullptr;
    std::span<void*> batch;
    if (cache != nullptr) {
        if (cache->stacks[size_class].try_pop(block)) return block;  // A seizure was in the way.
        batch = caches_.after_miss(*cache, size_class);
    }
    const bool direct = batch.empty();
    if (direct) batch = {&block, 1};
    batch = batch.first(room_in(size_class, batch.size()));
    if (batch.empty()) return nullptr;
    std::size_t count = slabs_.take(size_class, batch);
    if (count == 0 && slabs_.list_all()) count = slabs_.take(size_class, batch);
    if (count == 0) return slabs_.scavenge(size_class);
    if (cache == nullptr) return block;
    HeapStack& stack = cache->stacks[size_class];
    stack.drawn.store(stack.drawn + count, std::memory_order_relaxed);
    if (direct) return block;
    stack.assign(stack.storage(), count - 1);
    return batch[count - 1];
}

void Engine::put_back(std::size_t size_class, void* block) noexcept {
    const KeepErrno keep;
    const Claimed<HeapCache> cache = try_claim(caches_.local());
    tend(cache.get());
    if (cache != nullptr && size_class != heap_class::count)
        return caches_.overflow(*cache, size_class, block);
    caches_.release(size_class, {&block, 1});
}

std::size_t Engine::usual_size(std::size_t size) const noexcept {
    size = align_up(size, runs_.granule());
    const bool cached = size > heap_class::max_small && size <= heap_class::max_cached;
    return cached ? heap_class::rounded(size) : size;
}

void* Engine::allocate_large(std::size_t size, std::size_t align, bool huge) noexcept {
    const std::size_t usual = usual_size(size);
    const std::size_t size_class =
        align <= heap_class::max_align ? class_of_run(usual) : heap_class::count;
    void* block = nullptr;
    HeapCache* own = size_class != heap_class::count ? caches_.local() : nullptr;
    if (own == nullptr || !own->stacks[size_class].try_pop(block)) {
        const Claimed<HeapCache> cache = try_claim(caches_.local());
        tend(cache.get());
        if (own != nullptr && cache != nullptr && !cache->stacks[size_class].try_pop(block))
            caches_.after_miss(*cache, size_class);
    }
    if (block != nullptr) {
        runs_.record_of(block).state.store(Slab::alive, by_owner);
    } else if (runs_.service().budget().could_hold(size)) {
        insist(runs_.service(),
               [&] { return (block = try_allocate_large(size, align, huge)) != nullptr; });
    }
    return block;
}

void* Engine::try_allocate_large(std::size_t size, std::size_t align, bool huge) noexcept {
    const std::size_t least = align_up(size, runs_.granule());
    const std::size_t usual = usual_size(size);
    Slab* record = runs_.take(usual, align, SlabTable::large, 0, huge);
    if (record == nullptr && least != usual) record = runs_.take(least, align, SlabTable::large, 0);
    if (record == nullptr) return nullptr;
    record->state.store(Slab::alive, std::memory_order_release);
    return record->run().data();
}

Slab* Engine::expect_large(const void* block) const noexcept {
    if (runs_.class_at(block) == SlabTable::large) {
        Slab& record = runs_.record_of(block);
        if (record.run().data() == block && record.state.load(by_owner) == Slab::alive)
            return &record;
    }
    runs_.reject(block);
    return nullptr;
}

void Engine::deallocate(void* block) noexcept {
    std::size_t size_class = runs_.class_at(block);
    if (size_class >= heap_class::small_count) {
        Slab* record = expect_large(block);
        if (record == nullptr) return;
        size_class = class_of_run(record->run().size());
        record->state.store(Slab::alive | Slab::cached, by_owner);
    }
    HeapCache* own = size_class != heap_class::count ? caches_.find() : nullptr;
    if (own == nullptr || own->pulse.due() || !own->stacks[size_class].try_push(block))
        put_back(size_class, block);
}

bool Engine::try_resize_large(Slab& record, std::size_t size) noexcept {
    const std::size_t least = align_up(size, runs_.granule());
    const std::size_t usual = usual_size(size);
    if (least <= record.run().size() && record.run().size() <= usual) return true;
    if (!runs_.service().budget().could_hold(size)) return false;
    tend(try_claim(caches_.local()).get());
    return insist(runs_.service(), [&] {
        return runs_.try_resize(record, usual) ||
               (least != usual && runs_.try_resize(record, least));
    });
}

std::size_t Engine::trim() noexcept {
    const std::lock_guard guard{runs_.service().mutex()};
    collect_locked(Threads::all);
    const std::size_t hollowed = purge_locked(unlimited, end_of_time).bytes;
    return hollowed + runs_.purge_returned();
}

std::size_t Engine::idle_locked() const noexcept {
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

Stats Engine::stats() const noexcept {
    const std::lock_guard guard{runs_.service().mutex()};
    Stats stats = stats_locked();
    stats.reserved = runs_.reserved();
    return stats;
}

Stats Engine::stats_locked() const noexcept {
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

void Engine::describe_locked(MapBuilder& map) const {
    std::array<std::size_t, heap_class::small_count> capacities{};
    runs_.metadata().for_each_alive([&](const Slab& slab) {
        const std::span<std::byte> run = slab.run();
        const std::size_t size_class = slab.size_class();
        const std::uint32_t state = slab.state;
        if (size_class >= heap_class::small_count) {
            const bool cached = (state & Slab::cached) != 0;
            return map.overlay({address_of(run.data()), run.size(), cached ? 0 : run.size(),
                                cached ? MapState::idle : MapState::large, cached ? "" : name_});
        }
        const std::size_t size = heap_class::size(size_class);
        const std::size_t capacity = slab.capacity();
        capacities[size_class] += capacity;
        map.overlay({address_of(run.data()), run.size(),
                     (capacity - std::min<std::size_t>(capacity, state & Slab::count_mask)) * size,
                     MapState::slab, name_ + (", " + std::to_string(size)) + "-byte blocks"});
    });
    for (std::size_t size_class = 0; size_class != capacities.size(); ++size_class) {
        if (capacities[size_class] == 0) continue;
        map.add_slab(heap_class::size(size_class), live(size_class), capacities[size_class]);
    }
}

}  // namespace varena::detail
