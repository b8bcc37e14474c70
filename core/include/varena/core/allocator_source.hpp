#pragma once

#include <cstddef>
#include <span>

#include <varena/core/concepts.hpp>
#include <varena/core/heap_allocator.hpp>

namespace varena {

/// A `SegmentSource` over any allocator, which must outlive it. By default it uses the heap.
template <Allocator A = HeapAllocator>
class AllocatorSource {
public:
    AllocatorSource() noexcept
        requires std::same_as<A, HeapAllocator>
        : allocator_(&detail::heap) {}
    explicit AllocatorSource(A& allocator) noexcept : allocator_(&allocator) {}

    [[nodiscard]] std::span<std::byte> try_lease(std::size_t size) noexcept {
        void* block = detail::ask_parent(*allocator_, size, default_alignment);
        return {static_cast<std::byte*>(block), block != nullptr ? size : 0};
    }

    void release(std::span<std::byte> segment) noexcept {
        allocator_->deallocate(segment.data(), segment.size(), default_alignment);
    }

private:
    A* allocator_;
};

template <Allocator A>
AllocatorSource(A&) -> AllocatorSource<A>;

}  // namespace varena
