#pragma once

#include <cstddef>
#include <memory_resource>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/container_blocks.hpp>

namespace varena {

/// An allocator as a `std::pmr::memory_resource`. The allocator must outlive it and stay where it
/// is. It is as thread-safe as the allocator, and equal only to itself.
///
/// It cannot tell whose block it is given. So once a reset has taken a container's block, it
/// ignores the frees that might be of that block, until all that it has handed out is back.
/// Requests with an alignment of 1 are aligned as `new` aligns them.
template <Allocator A>
class Resource final : public std::pmr::memory_resource {
public:
    explicit Resource(A& allocator) noexcept : allocator_(&allocator) {}

    [[nodiscard]] A& allocator() const noexcept { return *allocator_; }

private:
    [[nodiscard]] detail::Request request_for(std::size_t size, std::size_t align) const noexcept {
        return align == 1 ? detail::raw_request(*allocator_, size) : detail::Request{size, align};
    }

    void* do_allocate(std::size_t size, std::size_t align) override {
        const detail::Request request = request_for(size, align);
        void* block = allocator_->allocate(request.size, request.align);
        if constexpr (detail::NeedsStamps<A>) {
            auto&& ledger = detail::Hooks::ledger(*allocator_);
            ledger.add(block, request.size);
            if (outstanding_++ == 0) oldest_ = ledger.epoch();
        }
        return block;
    }

    void do_deallocate(void* block, std::size_t size, std::size_t align) override {
        const detail::Request request = request_for(size, align);
        if constexpr (detail::NeedsStamps<A>) {
            --outstanding_;
            detail::free_stamped(*allocator_, oldest_, block, request);
        } else {
            allocator_->deallocate(block, request.size, request.align);
        }
    }

    [[nodiscard]] bool do_is_equal(const memory_resource& other) const noexcept override {
        return this == &other;
    }

    A* allocator_;
    std::size_t outstanding_ = 0;
    detail::Epoch oldest_ = 0;  // No outstanding block is from an earlier one.
};

template <Allocator A>
Resource(A&) -> Resource<A>;

}  // namespace varena
