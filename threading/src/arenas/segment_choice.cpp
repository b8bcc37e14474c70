#include "arenas/segment_choice.hpp"

#include <algorithm>

#include <varena/core/detail/annotations.hpp>

namespace varena::detail {
namespace {

// How many first segments of one class a thread may have out that are larger than they need be.
constexpr std::size_t generous_count = 32;
constexpr std::size_t generous_count_near_budget = 4;

}  // namespace

SegmentChoice::SegmentChoice(ServiceAccess service, SegmentCache& own) noexcept
    : service_(service), own_(&own) {
    if (own.first_class != SegmentCache::unset) [[likely]]
        return;
    own.unit_class = static_cast<std::uint8_t>(service.caches().depot().unit_class());
    start_at(own.unit_class);
}

void SegmentChoice::start_at(std::size_t size_class) noexcept {
    own_->first_class = static_cast<std::uint8_t>(size_class);
    if (!annotate::watched()) own_->inline_first_class = own_->first_class;
}

SegmentHeader* SegmentChoice::try_pop(std::size_t size_class) noexcept {
    SegmentHeader* segment = nullptr;
    own_->stacks[size_class].try_pop(segment);
    return segment;
}

SegmentHeader* SegmentChoice::take(std::size_t size_class, const Growth& growth,
                                   bool frugal) noexcept {
    if (SegmentHeader* segment = try_pop(size_class)) return segment;
    if (size_class == segment_class::none) {
        return service_.lease_segment(growth.least, 0, false, nullptr);
    }
    return service_.take_segment(*own_, size_class, growth.least, frugal);
}

bool SegmentChoice::may_be_generous(std::size_t size_class) const noexcept {
    const SegmentStack& stack = own_->stacks[size_class];
    // The count of those drawn includes the ones that other threads have ended and trimmed.
    const std::size_t out = std::min<std::size_t>(stack.drawn.load(std::memory_order_relaxed),
                                                  service_.caches().depot().population(size_class));
    return out < generous_count_near_budget ||
           (out < generous_count && service_.can_spare(stack.segment_size));
}

SegmentHeader* SegmentChoice::first(std::size_t block, const Growth& growth) noexcept {
    const std::size_t fitting = segment_class::of(block);
    if (const std::size_t generous = own_->first_class; fitting < generous) {
        if (SegmentHeader* segment = try_pop(generous)) return segment;
        if (may_be_generous(generous)) return take(generous, growth, true);
        start_at(0);
    }
    if (SegmentHeader* segment = try_pop(fitting)) return segment;
    // Before it asks for more, the thread goes back to the whole units that have come home.
    if (SegmentHeader* unit = fitting < own_->unit_class ? try_pop(own_->unit_class) : nullptr) {
        start_at(own_->unit_class);
        return unit;
    }
    return take(fitting, growth, true);
}

SegmentHeader* SegmentChoice::next(std::size_t block, const Growth& growth) noexcept {
    if (growth.huge) return take(segment_class::huge, growth, false);
    // While the thread has few open, a slab would cost more than it saves.
    const std::size_t size_class =
        std::max<std::size_t>(segment_class::of(std::max(block, growth.room)), own_->first_class);
    return take(size_class, growth, growth.sparse);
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

void SegmentChoice::note_outgrown(std::size_t bytes) noexcept {
    const std::size_t enough =
        std::min<std::size_t>(segment_class::of(bytes + 1), own_->unit_class);
    if (enough > own_->first_class) start_at(enough);
}

}  // namespace varena::detail
