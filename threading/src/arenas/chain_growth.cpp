#include "arenas/chain_growth.hpp"

#include <algorithm>
#include <bit>

namespace varena::detail {
namespace {

// Counts no further than `enough`, and gives up behind many large blocks.
std::size_t dense_bytes(const SegmentChain& chain, std::size_t enough) noexcept {
    std::size_t bytes = 0;
    int sparse_left = 64;
    for (const SegmentHeader* segment = chain.live();
         segment != nullptr && bytes < enough && sparse_left != 0; segment = segment->next) {
        if (SegmentTag::of(*segment).sparse) {
            --sparse_left;
        } else {
            bytes += (segment == chain.live() ? segment->end() : segment->top()) - segment->begin();
        }
    }
    return bytes;
}

}  // namespace

Growth plan_growth(const SegmentChain& chain, std::size_t size, std::size_t align,
                   std::size_t huge_after) noexcept {
    const std::size_t used = chain.used();
    Growth growth{.least = SegmentHeader::size_for(size, align),
                  .modest = std::min(used, max_growth),
                  .room = 0,
                  .sparse = true,
                  .huge = false};
    if (growth.least > max_dense_block + segment_class::overhead) {
        const std::size_t doubling = std::min(std::bit_floor(used), max_growth);
        if (growth.least <= doubling / 2) growth.room = doubling;
        growth.modest = growth.room;
        return growth;
    }
    growth.sparse = false;
    growth.room = std::bit_ceil(std::min(used + growth.least, max_growth));
    if (used >= std::max(huge_after / 4, 32_KiB) && has_modest_huge_pages()) {
        // The last segment in small pages ends about where the huge ones are to begin.
        const std::size_t missing =
            huge_after - std::min(huge_after, dense_bytes(chain, huge_after));
        growth.huge = missing == 0;
        growth.room = growth.huge
                          ? max_growth
                          : std::min(growth.room, std::max(std::bit_floor(missing), 64_KiB));
    }
    return growth;
}

}  // namespace varena::detail
