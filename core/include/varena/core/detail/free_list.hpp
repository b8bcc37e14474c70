#pragma once

#include <cstddef>
#include <cstring>

#include <varena/core/detail/annotations.hpp>

namespace varena::detail {

/// Free blocks, each of which holds the address of the next in its first bytes, at any alignment.
struct FreeList {
    void* first = nullptr;

    void push(void* block) noexcept {
        std::memcpy(block, static_cast<const void*>(&first), sizeof first);
        first = block;
    }

    /// The list is not empty.
    void* pop() noexcept {
        void* block = first;
        std::memcpy(static_cast<void*>(&first), block, sizeof first);
        return block;
    }

    /// For when a sanitizer watches: a link is accessible only during the push or the pop.
    void push_watched(void* block) noexcept {
        annotate::accessible(block, sizeof first);
        push(block);
        annotate::inaccessible(block, sizeof first);
    }

    void* pop_watched() noexcept {
        annotate::accessible(first, sizeof first);
        void* block = pop();
        annotate::inaccessible(block, sizeof first);
        return block;
    }
};

/// The order in which to hand out `count` fresh blocks while a tool is looking: every other one
/// first. Up to half full, each block then has free neighbours for redzones, at no cost in room.
constexpr std::size_t spread_index(std::size_t position, std::size_t count) noexcept {
    const std::size_t evens = (count + 1) / 2;
    return position < evens ? 2 * position : 2 * (position - evens) + 1;
}

}  // namespace varena::detail
