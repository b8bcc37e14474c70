#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/threading/detail/pool/cache_claim.hpp>
#include <varena/threading/detail/pool/heap_classes.hpp>
#include <varena/threading/detail/service/owned_stack.hpp>
#include <varena/threading/detail/service/pulse.hpp>
#include <varena/threading/detail/threads/thread_pointers.hpp>

namespace varena::detail {

/// The free blocks of one class that one thread holds.
struct alignas(cache_line) HeapStack : OwnedStack<void*> {
    std::uint16_t limit = 0;       ///< How many it may hold now.
    std::uint16_t room = 0;        ///< How many its storage could.
    std::uint16_t overflowed = 0;  ///< The blocks that it had no room for since it was last empty.
    bool needed = false;           ///< The slow path has come here since the cache was last tidied.
};

/// All that one thread holds of one heap.
struct HeapCache {
    std::array<HeapStack, heap_class::count> stacks;
    Pulse pulse;
    CacheClaim claim;
    std::size_t limit_bytes = 0;  ///< What the stacks' limits add up to.
    std::size_t calls_since_tidy = 0;
    std::size_t committed_at_tidy = 0;

    // These never change.
    alignas(cache_line) std::size_t thread = 0;
    HeapCache* next = nullptr;
};

using HeapCacheTable = ThreadPointers<HeapCache>;

}  // namespace varena::detail
