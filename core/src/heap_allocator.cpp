#include <algorithm>
#include <cstdlib>

#include <varena/core/heap_allocator.hpp>

namespace varena {

void* HeapAllocator::try_allocate(std::size_t size, std::size_t align) noexcept {
    if (!detail::admissible(size, align)) return nullptr;
    // Some mallocs align a small block only to its size.
    const std::size_t bytes = detail::align_up(std::max<std::size_t>(size, 1), align);
    void* block =
        align <= default_alignment ? std::malloc(bytes) : std::aligned_alloc(align, bytes);
    return block != nullptr ? block : detail::refuse(Limit::commit);
}

void HeapAllocator::deallocate(void* block, std::size_t /*size*/, std::size_t /*align*/) noexcept {
    std::free(block);
}

}  // namespace varena
