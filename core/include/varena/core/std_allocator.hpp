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

/// The epoch of a standard container's blocks. See `Ledger`. What may be a call takes values, so
/// that the container's address does not escape.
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
    explicit ContainerStamp(A& allocator) noexcept : word_(Hooks::ledger(allocator).epoch()) {}

    void add(A& allocator, const void* block, std::size_t size) noexcept {
        auto&& ledger = Hooks::ledger(allocator);
        ledger.add(block, size);
        if (word_ != ledger.epoch()) [[unlikely]]
            word_ = renewed(word_, ledger.epoch(), block, size);
    }

    void free(A& allocator, void* block, Request request) const noexcept {
        free_with(allocator, word_, block, request);
    }

private:
    using Word = std::uint64_t;

    static Word key(const void* block, std::size_t size) noexcept {
        return (fingerprint(block, size) | 1U) << 32U;
    }

    [[gnu::noinline, gnu::cold]] static Word renewed(Word word, Epoch now, const void* block,
                                                     std::size_t size) noexcept {
        return static_cast<Epoch>(word) == now ? now : now | key(block, size);
    }

    static void free_with(A& allocator, Word word, void* block, Request request) noexcept {
        const Epoch now = Hooks::ledger(allocator).epoch();
        if (word != now) [[unlikely]]
            return free_older(allocator, word, block, request);
        free_stamped(allocator, now, block, request);
    }

    [[gnu::noinline]] static void free_older(A& allocator, Word word, void* block,
                                             Request request) noexcept {
        constexpr Epoch long_ago = Epoch{1} << 31U;
        const auto epoch = static_cast<Epoch>(word);
        const bool known = word == epoch || word - epoch == key(block, request.size);
        free_stamped(allocator, known ? epoch : epoch - long_ago, block, request);
    }

    // The epoch is in the lower half. A container that grows frees its old block after it has the
    // new one. So after the first block of an epoch, and until the second, the stamp is for that
    // one only, whose key is then in the upper half.
    Word word_;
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
