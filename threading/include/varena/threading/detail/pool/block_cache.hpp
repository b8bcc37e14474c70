#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

/// The free blocks that one thread holds of one pool: the batch in use, and a spare that is empty
/// or full. All zeros is a cache that sends every call to the slow path.
///
/// Only the owner writes here. The atomics are relaxed, and let `stats()` read while it does.
struct alignas(cache_line) BlockCache {
    std::atomic<void**> top;
    std::atomic<void**> begin;
    void** end;
    std::atomic<std::ptrdiff_t> balance;  ///< Blocks that entered the batch in use, less those out.
    std::uint16_t batch;
    std::uint16_t spare;
    bool spare_full;

    void* try_pop() noexcept {
        void** position = top.load(std::memory_order_relaxed);
        if (position == begin.load(std::memory_order_relaxed)) [[unlikely]]
            return nullptr;
        top.store(--position, std::memory_order_relaxed);
        return not_null(*position);
    }

    bool try_push(void* block) noexcept {
        void** position = top.load(std::memory_order_relaxed);
        if (position == end) [[unlikely]]
            return false;
        *position = block;
        top.store(position + 1, std::memory_order_relaxed);
        return true;
    }
};

}  // namespace varena::detail
