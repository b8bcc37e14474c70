#pragma once

#include <cstddef>
#include <cstdlib>
#include <new>

namespace example {

/// Plain malloc as a `varena::Allocator`, for running the same code on both. It serves the default
/// alignment only.
struct Malloc {
    static void* try_allocate(std::size_t size, std::size_t /*align*/ = 1) noexcept {
        return std::malloc(size);
    }
    static void* allocate(std::size_t size, std::size_t /*align*/ = 1) {
        if (void* block = std::malloc(size)) return block;
        throw std::bad_alloc{};
    }
    static void deallocate(void* block, std::size_t /*size*/, std::size_t /*align*/ = 1) noexcept {
        std::free(block);
    }
};

}  // namespace example
