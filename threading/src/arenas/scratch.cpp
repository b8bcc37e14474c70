#include <varena/threading/scratch.hpp>

#include "arenas/segment_choice.hpp"

namespace varena {

using detail::SegmentHeader;
using detail::SegmentTag;

void* Scratch::allocate_slow(std::size_t size, std::size_t align) noexcept {
    if (chain_.live() == nullptr) {
        if (void* block = try_start(size, align)) [[likely]]
            return block;
    }
    return grow(size, align);
}

[[gnu::noinline]] void* Scratch::grow(std::size_t size, std::size_t align) noexcept {
    const auto find_segment = [&](detail::Growth& growth) -> SegmentHeader* {
        if (const std::uint32_t taker = std::exchange(taker_, nobody); taker != nobody) {
            const bool large = size_class_ >= detail::segment_class::of(64_KiB);
            chain_.live()->set_tag(SegmentTag{size_class_, taker, large}.bits());
        }
        service_.give_back(chain_.drop_empty());
        detail::SegmentCache* cache = service_.caches().local();
        if (cache == nullptr)
            return service_.lease_segment(growth.least, growth.room, growth.huge, nullptr);

        detail::SegmentChoice choice{service_, *cache};
        const std::size_t block =
            detail::segment_class::padded(std::max<std::size_t>(size, 1), align);
        if (growth.sparse && std::exchange(cache->outgrown_size, 0) == size) {
            if (SegmentHeader* segment = choice.roomy(block)) {
                growth.room = 0;
                return segment;
            }
        }
        return chain_.live() == nullptr ? choice.first(block, growth) : choice.next(block, growth);
    };
    return detail::allocate_in_chain(chain_, service_, size, align, find_segment);
}

bool Scratch::resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    if (chain_.try_resize(block, old_size, new_size)) return true;
    if (new_size <= detail::max_dense_block || new_size > detail::max_request) return false;
    SegmentHeader* segment = chain_.segment_ending_with(block, old_size);
    if (segment != nullptr && SegmentTag::of(*segment).size_class == detail::segment_class::none) {
        const std::size_t missing = detail::address_of(block) + new_size - segment->end();
        if (const std::size_t bytes = service_.lease_after(*segment, missing)) {
            chain_.lengthen(*segment, bytes);
            return chain_.try_resize(block, old_size, new_size);
        }
    }
    if (detail::SegmentCache* cache = service_.caches().local()) cache->outgrown_size = new_size;
    return false;
}

void Scratch::run_finalizers() noexcept { finalizers_.run(); }

void Scratch::end_slow() noexcept {
    if (const std::uint32_t taker = std::exchange(taker_, nobody); taker != nobody) {
        service_.keep(*chain_.live(), size_class_, taker);
        return chain_.forget_unwatched();
    }
    if (chain_.live()->next != nullptr) {
        if (detail::SegmentCache* cache = service_.caches().local()) {
            detail::SegmentChoice{service_, *cache}.note_outgrown(chain_.cursor().peak());
        }
    }
    service_.give_back(chain_.clear());
}

}  // namespace varena
