#pragma once

#include <cstddef>

#include <varena/core/detail/segment_chain.hpp>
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

/// Adds the segment that was found for `growth`, and allocates from it.
inline void* grow_chain(SegmentChain& chain, SegmentHeader& segment, std::size_t size_class,
                        const Growth& growth, std::size_t size, std::size_t align) noexcept {
    const bool further = chain.live() != nullptr;
    segment.set_tag(SegmentTag{size_class, known_thread_index(), growth.sparse, further}.bits());
    return chain.extend(segment, size, align, growth.room == 0);
}

}  // namespace varena::detail
