#include <algorithm>
#include <new>

#include <varena/threading/detail/service/segment_caches.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail {
namespace {

constexpr std::uint32_t seconds_spared = 10;

std::uint32_t seconds_now() noexcept { return static_cast<std::uint32_t>(os::now() / 1000); }

// Also closes the gap that taking from the bottom has left.
bool try_reserve(SegmentStack& stack, std::size_t count) noexcept {
    const std::span<std::byte*> old = stack.storage();
    if (count <= old.size()) {
        stack.move_to(old);
        return true;
    }
    const std::size_t capacity = std::bit_ceil(count);
    auto* fresh = new (std::nothrow) std::byte*[capacity];
    if (fresh == nullptr) return false;
    stack.move_to({fresh, capacity});
    delete[] old.data();
    return true;
}

}  // namespace

template <std::invocable<SegmentCache&, SegmentStack&, std::size_t> Visit>
void SegmentCaches::for_each_stack(Visit visit) const {
    std::array<std::uint8_t, segment_class::none> classes{};
    std::size_t count = 0;
    for (std::uint8_t size_class = 0; size_class != segment_class::none; ++size_class) {
        if (depot_.population(size_class) != 0) classes[count++] = size_class;
    }
    caches_.for_each([&](SegmentCache& cache) {
        for (const std::size_t size_class : std::span{classes}.first(count)) {
            visit(cache, cache.stacks[size_class], size_class);
            visit(cache, cache.waiting[size_class], size_class);
        }
    });
}

template <std::predicate<const SegmentStack&> Chosen>
std::size_t SegmentCaches::cached_bytes(Chosen chosen) const noexcept {
    std::size_t bytes = 0;
    for_each_stack([&](SegmentCache& cache, const SegmentStack& stack, std::size_t size_class) {
        const std::size_t count = stack.size();
        if (count != 0 && chosen(cache.stacks[size_class]))
            bytes += count * depot_.shape_of(size_class).share();
    });
    return bytes;
}

template <std::predicate<const SegmentCache&, SegmentStack&> Chosen>
void SegmentCaches::seize(Chosen chosen) noexcept {
    const SegmentCache* const own = caches_.find();
    bool needs_fence = false;
    for_each_stack([&](SegmentCache& cache, SegmentStack& stack, std::size_t size_class) {
        if (stack.size() == 0 || !chosen(cache, cache.stacks[size_class])) return;
        stack.begin_seizure();
        needs_fence |= &cache != own;
    });
    const bool fenced = needs_fence && os::fence_all_threads();
    for_each_stack([&](SegmentCache& cache, SegmentStack& stack, std::size_t size_class) {
        pass_on(cache.stacks[size_class], size_class, stack.end_seizure(fenced || &cache == own));
    });
}

void SegmentCaches::pass_on(SegmentStack& drawer, std::size_t size_class,
                            std::span<std::byte* const> segments) noexcept {
    if (segments.empty()) return;
    depot_.put(size_class, segments);
    const std::size_t drawn = drawer.drawn.load(std::memory_order_relaxed);
    drawer.drawn.store(static_cast<std::uint32_t>(drawn - std::min(drawn, segments.size())),
                       std::memory_order_relaxed);
}

// For one more in the stack. The waiting ones get their room with it, so that they take no lock.
bool SegmentCaches::try_make_room(SegmentCache& cache, std::size_t size_class) noexcept {
    SegmentStack& own = cache.stacks[size_class];
    SegmentStack& waiting = cache.waiting[size_class];
    if (own.room == 0) {
        own.room = waiting.room =
            depot_.shape_of(size_class).size - segment_class::overhead_of(size_class);
    }
    const std::size_t least = 2 * SegmentDepot::batch_size(own.room);
    try_reserve(waiting, least);
    return try_reserve(own, std::max(own.size() + 1, least));
}

std::byte* SegmentCaches::refill(SegmentCache& cache, std::size_t size_class, bool fresh) noexcept {
    SegmentStack& own = cache.stacks[size_class];
    // It may have looked empty only because a trim was trying to seize it.
    if (std::byte* restored = nullptr; own.try_pop_watched(restored)) return restored;
    if (own.spared_until == SegmentStack::reclaimed) {
        own.spared_until = seconds_now() + seconds_spared;
    }
    if (depot_.idle_count(size_class) == 0) return nullptr;
    const bool fits = try_make_room(cache, size_class);
    std::size_t most = fits ? SegmentDepot::batch_size(own.room) : 1;
    // A thread that gathers a crowd gets whole slabs. Where the segments of two threads alternate
    // page by page, each processor's prefetching takes lines away from the other.
    const std::size_t slab = depot_.idle_count(size_class);
    if (fresh && fits && slab > most && own.drawn.load(std::memory_order_relaxed) >= slab &&
        try_reserve(own, own.size() + slab)) {
        most = slab;
    }
    const std::span<std::byte* const> batch = depot_.take(size_class, most);
    for (std::byte* segment : batch.first(batch.size() - 1)) own.try_push(segment);
    own.add_drawn(batch.size());
    return batch.back();
}

void SegmentCaches::overflow(SegmentCache* cache, std::size_t size_class, std::byte* segment,
                             bool foreign) noexcept {
    SegmentStack* own = cache != nullptr ? &cache->stacks[size_class] : nullptr;
    if (own != nullptr && foreign && own->room != 0 && !has_room_for_foreign(*own)) {
        pass_on(*own, size_class, own->take_oldest(SegmentDepot::batch_size(own->room)));
    }
    if (own == nullptr || !try_make_room(*cache, size_class) || !own->try_push(segment)) {
        depot_.put(size_class, {&segment, 1});
    }
}

bool SegmentCaches::has_unused(const SegmentCache& own) noexcept {
    return std::ranges::any_of(own.stacks,
                               [](const SegmentStack& stack) { return stack.unused() != 0; }) ||
           std::ranges::any_of(own.waiting,
                               [](const SegmentStack& stack) { return stack.size() != 0; });
}

void SegmentCaches::pass_on_unused(SegmentCache& own) noexcept {
    for (std::size_t size_class = 0; size_class != segment_class::none; ++size_class) {
        SegmentStack& stack = own.stacks[size_class];
        pass_on(stack, size_class, stack.take_oldest(stack.unused()));
        SegmentStack& waiting = own.waiting[size_class];
        pass_on(stack, size_class, waiting.take_oldest(waiting.size()));
    }
}

bool SegmentCaches::look_for_sleepers() noexcept {
    bool found = false;
    caches_.for_each([&](SegmentCache& cache) { found |= cache.pulse.look(); });
    return found;
}

void SegmentCaches::release_stale(Moment cutoff) noexcept {
    caches_.for_each([](SegmentCache& cache) {
        cache.being_emptied = cache.pulse.asleep();
        if (cache.being_emptied) cache.pulse.settle();
    });
    seize([](const SegmentCache& cache, const SegmentStack&) { return cache.being_emptied; });
    depot_.release_idle(cutoff);
}

void SegmentCaches::release_all() noexcept {
    seize([](const SegmentCache&, const SegmentStack&) { return true; });
    depot_.release_idle(end_of_time);
}

void SegmentCaches::release_unneeded(std::size_t worthwhile) noexcept {
    const auto unneeded = [now = seconds_now()](const SegmentStack& stack) {
        return stack.spared_until <= std::max(now, SegmentStack::reclaimed);
    };
    if (cached_bytes(unneeded) + depot_.unused() < worthwhile) return;
    seize([&](const SegmentCache&, SegmentStack& stack) {
        if (unneeded(stack)) stack.spared_until = SegmentStack::reclaimed;
        return unneeded(stack);
    });
    depot_.release_idle(end_of_time);
}

std::size_t SegmentCaches::unused() const noexcept {
    return cached_bytes([](const SegmentStack&) { return true; }) + depot_.unused();
}

}  // namespace varena::detail
