#pragma once

#include <cstddef>
#include <type_traits>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/address.hpp>

namespace varena {

/// Lets a standard container use an allocator, with no virtual call. It holds a pointer, so the
/// allocator must outlive the container and stay where it is.
///
/// Assignment leaves a container in its own allocator, as with `std::pmr`: a result that is moved
/// into an outer container does not die with the inner scope.
template <detail::Object T, Allocator A>
class StdAllocator {
public:
    using value_type = T;
    using propagate_on_container_swap = std::true_type;

    StdAllocator(A& allocator) noexcept : allocator_(&allocator) {}

    template <detail::Object U>
    StdAllocator(const StdAllocator<U, A>& other) noexcept : allocator_(&other.allocator()) {}

    [[nodiscard]] T* allocate(std::size_t count) {
        return static_cast<T*>(
            allocator_->allocate(detail::saturating_multiply(count, sizeof(T)), alignof(T)));
    }

    void deallocate(T* block, std::size_t count) noexcept {
        allocator_->deallocate(static_cast<void*>(block), count * sizeof(T), alignof(T));
    }

    [[nodiscard]] A& allocator() const noexcept { return *allocator_; }

    template <detail::Object U>
    bool operator==(const StdAllocator<U, A>& other) const noexcept {
        return allocator_ == &other.allocator();
    }

private:
    A* allocator_;
};

}  // namespace varena
