#pragma once

#include <cstddef>

#include <varena/core/detail/segment_chain.hpp>

/// How the arenas on a service come to use huge pages.
namespace varena::detail {

/// The most that a chain grows by at a time, and the size of its segments in huge pages.
inline constexpr std::size_t max_growth = 4_MiB;

struct Paging {
    std::size_t size;
    bool huge;
};

/// The next segment for small blocks, where the chain would like `wanted` bytes. It is huge once
/// the chain has filled `huge_after` bytes with such blocks.
Paging plan_paging(const SegmentChain& chain, std::size_t wanted, std::size_t huge_after) noexcept;

}  // namespace varena::detail
