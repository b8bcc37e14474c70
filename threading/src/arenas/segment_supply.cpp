#include "arenas/segment_supply.hpp"

#include <algorithm>
#include <bit>

#include "arenas/chain_growth.hpp"

namespace varena::detail {

using namespace scratch_segment;

namespace {

constexpr std::size_t max_usual = 2_KiB;

// Where memory is scarce, a chain grows by no more than this.
constexpr std::size_t modest_growth = 32_KiB;

/// Steps past the two classes that have a meaning.
std::size_t unreserved(std::size_t size) noexcept {
    const std::size_t size_class = heap_class::of(size);
    return is_reserved(size_class) ? heap_class::size(size_class + 1) : size;
}

/// A power of two, unless the block is one itself. Pages that are not touched cost little, while
/// each class that a thread uses keeps warm pages of its own.
std::size_t coarse(std::size_t size) noexcept {
    const bool as_is =
        size <= heap_class::max_small || size > 16_MiB || size - std::bit_floor(size) <= 4_KiB;
    return as_is ? size : std::bit_ceil(size);
}

}  // namespace

SegmentHeader* SegmentSupply::take(std::size_t size, Kind kind, bool huge) const noexcept {
    const bool small = size <= heap_class::max_small;
    void* block = small ? engine_->allocate_small(heap_class::of(size))
                        : engine_->allocate_large(size, default_alignment, huge);
    if (block == nullptr) return nullptr;
    const std::span whole =
        small ? std::span{static_cast<std::byte*>(block), heap_class::rounded(size)}
              : engine_->runs().record_of(block).run();
    const std::span segment = whole.subspan(kind == starter ? header_offset(block) : 0);
    if (engine_->caches().watched()) annotate::accessible(segment.data(), overhead);
    return SegmentHeader::create_unmarked(segment, kind);
}

bool SegmentSupply::has_starter() const noexcept {
    // Those that ended on other threads still count as drawn, but no more can than exist.
    std::size_t drawn = engine_->slabs().out(starter_class);
    if (const HeapCache* cache = engine_->caches().local()) {
        const HeapStack& stack = cache->stacks[starter_class];
        if (stack.size() != 0) return true;
        drawn = std::min<std::size_t>(drawn, stack.drawn);
    }
    return drawn < starters_per_thread && engine_->can_spare(starter_size) &&
           (drawn + 1) * starter_size <= engine_->caches().allowance();
}

bool SegmentSupply::has_room_next(const SegmentChain& chain, std::size_t size) const noexcept {
    if (chain.live() == nullptr) return size < starter_room && has_starter();
    const std::size_t last = chain.live()->size;
    return size <= 2 * last && last < 1_MiB && engine_->can_spare(4 * last);
}

SegmentHeader* SegmentSupply::for_chain(const SegmentChain& chain, std::size_t size,
                                        std::size_t align) const noexcept {
    HeapCache* cache = engine_->caches().local();
    const std::size_t least = fitted_size(size + (align > default_alignment ? align : 0), 0);
    const std::size_t last = chain.live() != nullptr ? chain.live()->size : 0;
    // The usual size rises while small first segments are outgrown, and falls whenever the
    // thread has none of that size at hand. So it settles where few of either happen.
    std::size_t usual = 0;
    if (cache != nullptr && last == 0) {
        usual = std::exchange(cache->usual_scratch, cache->usual_scratch * 15 / 16);
    } else if (cache != nullptr && last < max_usual && chain.live()->next == nullptr) {
        cache->usual_scratch = std::min(std::max(cache->usual_scratch, last + last / 8), max_usual);
    }
    if (4 * last <= starter_size && least < starter_room && has_starter()) {
        if (SegmentHeader* segment = take(starter_size, starter)) return segment;
    }
    std::size_t wanted = std::bit_ceil(last) * (last < 1_MiB ? 4 : 2);
    wanted = last == 0 ? align_up(usual, cache_line) : std::min(wanted, max_growth);
    const Paging paging = plan_paging(chain, wanted, engine_->runs().service().huge_after());
    if (paging.size > std::max(least, modest_growth) && engine_->can_spare(paging.size)) {
        if (SegmentHeader* segment = take(paging.size, dense, paging.huge)) return segment;
    }
    return take(unreserved(std::max(least, std::min(wanted, modest_growth))), dense);
}

SegmentHeader* SegmentSupply::for_side(std::size_t size, Kind kind, Fill fill) const noexcept {
    if (kind == dense) return take(size, kind);
    const bool huge =
        fill == Fill::soon && has_modest_huge_pages() &&
        coarse(size) >= std::max(engine_->runs().service().huge_after(), modest_huge_page);
    if ((huge || coarse(size) != size) && engine_->can_spare(coarse(size))) {
        if (SegmentHeader* segment = take(coarse(size), kind, huge)) return segment;
    }
    return take(unreserved(align_up(size, cache_line)), kind);
}

bool SegmentSupply::try_lengthen(SegmentHeader& segment, std::size_t size) const noexcept {
    if (segment.size <= heap_class::max_small) return false;
    Slab& record = engine_->runs().record_of(&segment);
    if (!engine_->try_resize_large(record, engine_->can_spare(coarse(size)) ? coarse(size) : size))
        return false;
    segment.size = record.run().size();
    return true;
}

void SegmentSupply::give_back(SegmentHeader& segment) const noexcept {
    void* const block =
        pointer_to(align_down(address_of(&segment), segment.tag() == starter ? 4_KiB : 1));
    if (engine_->caches().watched()) {
        annotate::freed(&segment, segment.top() - address_of(&segment));
        annotate::inaccessible(&segment, overhead);
    }
    engine_->deallocate(block);
}

SegmentHeader* SegmentSupply::taken_for(const void* block) const noexcept {
    if (engine_->runs().class_at(block) == starter_class) return nullptr;
    auto* segment = static_cast<SegmentHeader*>(engine_->runs().block_around(block));
    const bool found = segment != nullptr && segment->tag() == alone &&
                       segment->first_block() == address_of(block);
    return found ? segment : nullptr;
}

}  // namespace varena::detail
