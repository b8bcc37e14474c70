#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/address.hpp>
#include <varena/threading/detail/threads/cache_claim.hpp>
#include <varena/threading/detail/threads/owned_stack.hpp>
#include <varena/threading/detail/threads/pulse.hpp>

namespace varena::detail {

/// The free blocks that one thread holds of one pool: the batch in use, and a spare that is empty
/// or full. All zeros is a cache that sends every call to the slow path.
struct alignas(cache_line) BlockCache {
    Pulse pulse;
    std::array<OwnedStack<void*>, 1> stacks;

    // The rest is written under the claim.
    CacheClaim claim;
    bool spare_full = false;
    std::uint16_t batch = 0;
    std::uint16_t spare = 0;
    std::atomic<std::ptrdiff_t> balance{
        0};  ///< Blocks that entered the batch in use, less those out.

    std::atomic<std::uint16_t> thread{0};  ///< 0 until it is ready.

    OwnedStack<void*>& stack() noexcept { return stacks[0]; }
};

}  // namespace varena::detail
