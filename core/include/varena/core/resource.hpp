#pragma once

#include <cstddef>
#include <memory_resource>

#include <varena/core/concepts.hpp>

namespace varena {

/// An allocator as a `std::pmr::memory_resource`. The allocator must outlive it and stay where it
/// is. It is as thread-safe as the allocator, and equal only to itself.
template <Allocator A>
class Resource final : public std::pmr::memory_resource {
public:
    explicit Resource(A& allocator) noexcept : allocator_(&allocator) {}

    [[nodiscard]] A& allocator() const noexcept { return *allocator_; }

private:
    void* do_allocate(std::size_t size, std::size_t align) override {
        return allocator_->allocate(size, align);
    }
    void do_deallocate(void* block, std::size_t size, std::size_t align) override {
        allocator_->deallocate(block, size, align);
    }
    [[nodiscard]] bool do_is_equal(const memory_resource& other) const noexcept override {
        return this == &other;
    }

    A* allocator_;
};

}  // namespace varena
