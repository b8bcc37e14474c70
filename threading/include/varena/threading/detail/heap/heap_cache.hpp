#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/threading/detail/heap/heap_classes.hpp>
#include <varena/threading/detail/threads/cache_claim.hpp>
#include <varena/threading/detail/threads/owned_stack.hpp>
#include <varena/threading/detail/threads/pulse.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>

namespace varena::detail {

/// The free blocks of one class that one thread holds.
struct alignas(cache_line) HeapStack : OwnedStack<void*> {
    std::uint16_t limit = 0;       ///< How many it may hold now.
    std::uint16_t room = 0;        ///< How many its storage could.
    std::uint16_t overflowed = 0;  ///< The blocks that it had no room for since it was last empty.
    bool needed = false;           ///< The slow path has come here in this round.
    std::atomic<std::size_t> drawn{0};  ///< Taken from the depot, less those that went back there.
};

/// All that one thread holds of one engine.
struct HeapCache {
    std::array<HeapStack, heap_class::count> stacks;
    Pulse pulse;
    CacheClaim claim;
    std::size_t limit_bytes = 0;    ///< What the stacks' limits add up to.
    std::size_t usual_scratch = 0;  ///< The least first segment for a `Scratch` of this thread.

    // These never change.
    alignas(cache_line) std::size_t thread = 0;
    HeapCache* next = nullptr;
};

/// Where threads find their caches of one engine.
using HeapCacheTable = ThreadPointers<HeapCache>;

}  // namespace varena::detail
