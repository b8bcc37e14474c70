#pragma once

#include <concepts>
#include <cstddef>

#include <varena/core/detail/segment_chain.hpp>
#include <varena/core/errors.hpp>
#include <varena/threading/detail/service/service_access.hpp>
#include <varena/vm/detail/huge_pages.hpp>

/// How the arenas on a service grow.
namespace varena::detail {

inline constexpr std::size_t max_growth = 4_MiB;

/// What a chain should add for a block that does not fit.
struct Growth {
    std::size_t least;   ///< The segment that is sure to hold the block.
    std::size_t modest;  ///< The most that it should take where memory is scarce.
    std::size_t room;    ///< What doubles the chain. 0 for a block that is better off alone.
    bool sparse;         ///< The block is so large that it may be.
    bool huge;           ///< The chain has shown that it is dense.
};

Growth plan_growth(const SegmentChain& chain, std::size_t size, std::size_t align,
                   std::size_t huge_after) noexcept;

/// The slow path of an arena. `find_segment(growth)` gives null when it is refused.
template <std::invocable<Growth&> FindSegment>
void* allocate_in_chain(SegmentChain& chain, ServiceAccess service, std::size_t size,
                        std::size_t align, FindSegment find_segment) noexcept {
    if (!admissible(size, align)) return nullptr;
    if (void* block = chain.try_fit(size, align)) return block;
    Growth growth = plan_growth(chain, size, align, service.huge_after());
    SegmentHeader* segment = find_segment(growth);
    if (segment == nullptr) return nullptr;
    segment->set_tag(
        SegmentTag{SegmentTag::of(*segment).size_class, known_thread_index(), growth.sparse}
            .bits());
    return chain.extend(*segment, size, align, growth.room == 0);
}

}  // namespace varena::detail
