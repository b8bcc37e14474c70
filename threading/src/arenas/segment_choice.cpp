#include "arenas/segment_choice.hpp"

#include <algorithm>

namespace varena::detail {
namespace {

// Blocks of many sizes are served fastest from one class, since the processor then predicts
// which stack is next.
constexpr std::size_t small_class = segment_class::of(1_KiB);

// How many first segments of a class a thread may have out that are larger than they need be.
constexpr std::size_t generous_count(std::size_t size_class) noexcept {
    return size_class == small_class ? 2048 : 32;
}

}  // namespace

SegmentHeader* SegmentChoice::try_pop(std::size_t size_class) noexcept {
    SegmentHeader* segment = nullptr;
    own_->stacks[size_class].try_pop_watched(segment);
    return segment;
}

SegmentHeader* SegmentChoice::take(std::size_t size_class, const Growth& growth) noexcept {
    if (SegmentHeader* segment = try_pop(size_class)) return segment;
    if (size_class == segment_class::none) {
        return service_.lease_segment(growth.least, 0, false, nullptr);
    }
    return service_.take_segment(*own_, size_class, growth.least, growth.modest);
}

bool SegmentChoice::may_be_generous(std::size_t size_class) const noexcept {
    const SegmentStack& stack = own_->stacks[size_class];
    // The count of those drawn includes the ones that other threads have ended and trimmed.
    const std::size_t drawn =
        std::min<std::size_t>(stack.drawn.load(std::memory_order_relaxed),
                              service_.caches().depot().population(size_class));
    return drawn < stack.size() + generous_count(size_class);
}

SegmentHeader* SegmentChoice::first(std::size_t block, const Growth& growth) noexcept {
    const std::size_t fitting = segment_class::of(block);
    while (fitting < own_->first_class) {
        const std::size_t generous = own_->first_class;
        if (SegmentHeader* segment = try_pop(generous)) return segment;
        if (may_be_generous(generous)) return take(generous, growth);
        own_->start_at(generous > small_class && may_be_generous(small_class) ? small_class : 0);
    }
    if (SegmentHeader* segment = try_pop(fitting)) return segment;
    // Before it asks for more, the thread goes back to the whole units that have come home.
    if (fitting < own_->unit_class && may_be_generous(own_->unit_class)) {
        if (SegmentHeader* unit = try_pop(own_->unit_class)) {
            own_->start_at(own_->unit_class);
            return unit;
        }
    }
    return take(fitting, growth);
}

SegmentHeader* SegmentChoice::next(std::size_t block, const Growth& growth) noexcept {
    if (growth.huge) return take(segment_class::huge, growth);
    // While the thread has few open, a slab would cost more than it saves.
    const std::size_t size_class =
        std::max<std::size_t>(segment_class::of(std::max(block, growth.room)), own_->first_class);
    return take(size_class, growth);
}

SegmentHeader* SegmentChoice::roomy(std::size_t block) noexcept {
    if (!service_.can_spare(0)) return nullptr;
    for (std::size_t size_class = segment_class::huge - 1; size_class > segment_class::of(block);
         --size_class) {
        // Each loan may make the thread draw another, so a class that has several lends none.
        const SegmentStack& stack = own_->stacks[size_class];
        if (stack.size() == 0 || stack.drawn.load(std::memory_order_relaxed) > 4) continue;
        if (SegmentHeader* segment = try_pop(size_class)) return segment;
    }
    return nullptr;
}

void SegmentChoice::note_outgrown(std::size_t last_class) noexcept {
    const std::size_t enough = std::min(last_class, own_->unit_class);
    if (enough > own_->first_class && may_be_generous(enough)) own_->start_at(enough);
}

}  // namespace varena::detail
