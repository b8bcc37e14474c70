#include "arenas/chain_growth.hpp"

#include <algorithm>
#include <bit>

#include <varena/threading/detail/arenas/scratch_segment.hpp>
#include <varena/vm/detail/huge_pages.hpp>

namespace varena::detail {
namespace {

// Counts no further than `enough`, and gives up behind many large blocks.
std::size_t dense_bytes(const SegmentChain& chain, std::size_t enough) noexcept {
    std::size_t bytes = 0;
    int sparse_left = 64;
    for (const SegmentHeader* segment = chain.live();
         segment != nullptr && bytes < enough && sparse_left != 0; segment = segment->next) {
        if (segment->tag() == scratch_segment::alone) {
            --sparse_left;
        } else {
            bytes += (segment == chain.live() ? segment->end() : segment->top()) - segment->begin();
        }
    }
    return bytes;
}

}  // namespace

Paging plan_paging(const SegmentChain& chain, std::size_t wanted, std::size_t huge_after) noexcept {
    if (chain.used() < std::max(huge_after / 4, 32_KiB) || !has_modest_huge_pages())
        return {wanted, false};
    const std::size_t missing = huge_after - std::min(huge_after, dense_bytes(chain, huge_after));
    if (missing == 0) return {max_growth, true};
    // The last segment in small pages ends about where the huge ones are to begin.
    return {std::min(wanted, std::max(std::bit_ceil(missing), 64_KiB)), false};
}

}  // namespace varena::detail
