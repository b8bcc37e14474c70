#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/address.hpp>
#include <varena/core/detail/construction.hpp>
#include <varena/core/detail/container_blocks.hpp>

namespace varena {

namespace detail {

/// The epoch of a standard container's blocks. See `Ledger`.
template <Allocator A>
class ContainerStamp {
public:
    explicit ContainerStamp(A& /*allocator*/) noexcept {}
    void add(A& /*allocator*/, const void* /*block*/, std::size_t /*size*/) noexcept {}
    void free(A& allocator, void* block, Request request) const noexcept {
        allocator.deallocate(block, request.size, request.align);
    }
};

template <Allocator A>
    requires NeedsStamps<A>
class ContainerStamp<A> {
public:
    explicit ContainerStamp(A& allocator) noexcept : epoch_(Hooks::ledger(allocator).epoch()) {}

    void add(A& allocator, const void* block, std::size_t size) noexcept {
        auto&& ledger = Hooks::ledger(allocator);
        ledger.add(block, size);
        only_ = std::exchange(epoch_, ledger.epoch()) == ledger.epoch() ? 0 : key(block, size);
    }

    void free(A& allocator, void* block, Request request) const noexcept {
        constexpr Epoch long_ago = Epoch{1} << 31U;
        const bool known = only_ == 0 || only_ == key(block, request.size);
        free_stamped(allocator, known ? epoch_ : epoch_ - long_ago, block, request);
    }

private:
    static std::uint32_t key(const void* block, std::size_t size) noexcept {
        return static_cast<std::uint32_t>(fingerprint(block, size)) | 1U;
    }

    Epoch epoch_;
    // A container that grows frees its old block after it has the new one. So after the first
    // block of an epoch, and until the second, the stamp is for that one only.
    std::uint32_t only_ = 0;
};

}  // namespace detail

/// Lets a standard container use an allocator, with no virtual call. It holds a pointer, so the
/// allocator must outlive the container and stay where it is.
///
/// As with `std::pmr`, elements take their container's allocator, and assignment leaves a container
/// in its own: a result that is moved into an outer container does not die with the inner scope.
template <detail::ObjectOrVoid T, Allocator A>
class StdAllocator {
public:
    using value_type = T;
    using propagate_on_container_swap = std::true_type;

    template <detail::ObjectOrVoid U>
    struct rebind {  // NOLINT(readability-identifier-naming)
        using other = StdAllocator<U, A>;
    };

    StdAllocator(A& allocator) noexcept : allocator_(&allocator), stamp_(allocator) {}

    template <detail::ObjectOrVoid U>
    StdAllocator(const StdAllocator<U, A>& other) noexcept
        : allocator_(other.allocator_), stamp_(other.stamp_) {}

    /// Bytes other than `char` are aligned as `new` aligns them.
    [[nodiscard]] T* allocate(std::size_t count) {
        const detail::Request request = request_for(detail::saturating_multiply(count, sizeof(T)));
        void* block = allocator_->allocate(request.size, request.align);
        stamp_.add(*allocator_, block, request.size);
        return static_cast<T*>(block);
    }

    /// Ignores a block that a reset, a rewind or a pop has taken already.
    void deallocate(T* block, std::size_t count) noexcept {
        stamp_.free(*allocator_, static_cast<void*>(block), request_for(count * sizeof(T)));
    }

    /// Only for what takes this allocator. `std::allocator_traits` builds all else.
    template <detail::Object U, class... Args>
        requires detail::Propagates<U, StdAllocator<void, A>, Args...>
    void construct(U* place, Args&&... args) const {
        detail::construct_with<U>(StdAllocator<void, A>{*allocator_}, place,
                                  std::forward<Args>(args)...);
    }

    [[nodiscard]] StdAllocator select_on_container_copy_construction() const noexcept {
        return *allocator_;
    }

    [[nodiscard]] A& allocator() const noexcept { return *allocator_; }

    template <detail::ObjectOrVoid U>
    bool operator==(const StdAllocator<U, A>& other) const noexcept {
        return allocator_ == other.allocator_;
    }

private:
    template <detail::ObjectOrVoid U, Allocator B>
    friend class StdAllocator;

    [[nodiscard]] detail::Request request_for(std::size_t size) const noexcept {
        if constexpr (detail::RawByte<T>) return detail::raw_request(*allocator_, size);
        // oneTBB casts the 16-byte links of its unordered containers to nodes, which may need more.
        const bool link = sizeof(T) == default_alignment && size == sizeof(T);
        return {size, link ? std::max(alignof(T), detail::Hooks::raw_alignment(*allocator_))
                           : alignof(T)};
    }

    A* allocator_;
    [[no_unique_address]] detail::ContainerStamp<A> stamp_;
};

}  // namespace varena
