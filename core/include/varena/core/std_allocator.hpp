#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/address.hpp>
#include <varena/core/detail/construction.hpp>
#include <varena/core/detail/derived_vectors.hpp>
#include <varena/core/detail/home.hpp>

namespace varena {

namespace detail {

/// The epoch of a standard container's blocks. See `Ledger`. What may be a call takes values, so
/// that the container's address does not escape.
template <Allocator A>
class ContainerStamp {
public:
    explicit ContainerStamp(A* /*allocator*/) noexcept {}
    void add(A& /*allocator*/, const void* /*block*/, std::size_t /*size*/) noexcept {}
    void free(A& allocator, void* block, Request request) const noexcept {
        allocator.deallocate(block, request.size, request.align);
    }
};

template <Allocator A>
    requires NeedsStamps<A>
class ContainerStamp<A> {
public:
    explicit ContainerStamp(A* allocator) noexcept
        : word_(allocator != nullptr ? Hooks::ledger(*allocator).epoch() : 0) {}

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

template <detail::Object T, Allocator A>
class Vector;

/// Lets a standard container use an allocator, with no virtual call. It holds a pointer, so the
/// allocator must outlive the container and stay where it is.
///
/// As with `std::pmr`, elements take their container's allocator, and assignment leaves a container
/// in its own: a result that is moved into an outer container does not die with the inner scope.
/// And a plain copy of a container goes to the heap, as does one that is given no allocator. So a
/// copy is safe in any task, and outlives the original's arena. There are two exceptions:
///
/// - While `make` or `construct` builds an object in an arena, both go to that arena.
/// - A copy stays in a `ConcurrentHeap`, a `ConcurrentPool` or a `HeapAllocator`.
template <detail::ObjectOrVoid T, Allocator A>
class StdAllocator {
public:
    using value_type = T;
    using propagate_on_container_swap = std::true_type;

    template <detail::ObjectOrVoid U>
    struct rebind {  // NOLINT(readability-identifier-naming)
        using other = StdAllocator<U, A>;
    };

    StdAllocator() noexcept : StdAllocator(default_home().settled()) {}
    StdAllocator(A& allocator) noexcept : StdAllocator(detail::Home<A>{&allocator}) {}
    explicit StdAllocator(detail::Home<A> home) noexcept : home_(home), stamp_(home.allocator()) {}

    template <detail::ObjectOrVoid U>
    StdAllocator(const StdAllocator<U, A>& other) noexcept
        : home_(other.home_.settled()), stamp_(other.stamp_) {}

    // A container gets its level as it copies the adapter that it is given.
    StdAllocator(const StdAllocator& other) noexcept
        : home_(other.home_.settled()), stamp_(other.stamp_) {}
    StdAllocator(const StdAllocator&) noexcept
        requires(!detail::Nests<A>)
    = default;
    StdAllocator& operator=(const StdAllocator&) noexcept = default;

    /// Bytes other than `char` are aligned as `new` aligns them.
    [[nodiscard]] T* allocate(std::size_t count) {
        const detail::Request request = request_for(detail::saturating_multiply(count, sizeof(T)));
        A* const allocator = home_.allocator();
        if (allocator == nullptr) [[unlikely]]
            return static_cast<T*>(detail::allocate_on_heap(request.size, request.align));
        void* block =
            detail::Hooks::allocate(*allocator, request.size, request.align, detail::Fill::maybe);
        stamp_.add(*allocator, block, request.size);
        home_.note_block_from(home_.present_level());
        return static_cast<T*>(block);
    }

    /// Ignores a block that a reset, a rewind or a pop has taken already.
    void deallocate(T* block, std::size_t count) noexcept {
        const detail::Request request = request_for(count * sizeof(T));
        if (home_.allocator() == nullptr) [[unlikely]]
            return detail::free_on_heap(static_cast<void*>(block), request.size, request.align);
        stamp_.free(*home_.allocator(), static_cast<void*>(block), request);
    }

    template <detail::Object U, class... Args>
        requires detail::BuiltByAdapter<U, StdAllocator<void, A>, Args...> &&
                 (!detail::HasUnwantedAdaptor<U, StdAllocator, Args...>)
    void construct(U* place, Args&&... args) const {
        detail::construct_in<U, !keeps_copies()>(StdAllocator<void, A>{home_}, place,
                                                 std::forward<Args>(args)...);
    }

    template <detail::Object U, class... Args>
        requires detail::HasUnwantedAdaptor<U, StdAllocator, Args...>
    void construct(U* place, Args&&... args) const {
        std::apply(
            [self = *this, place]<class... Kept>(Kept&&... kept) mutable {
                std::allocator_traits<StdAllocator>::construct(self, place,
                                                               std::forward<Kept>(kept)...);
            },
            detail::without_adaptor(std::forward<Args>(args)...));
    }

    [[nodiscard]] StdAllocator select_on_container_copy_construction() const noexcept {
        return StdAllocator{home_for_copy(home_)};
    }

    /// It is misuse to ask an adapter that uses the heap, which then throws `std::logic_error`.
    [[nodiscard]] A& allocator() const {
        return detail::expect_allocator(home_.allocator(), "StdAllocator");
    }

    template <detail::ObjectOrVoid U>
    bool operator==(const StdAllocator<U, A>& other) const noexcept {
        return home_.allocator() == other.home_.allocator();
    }

private:
    template <detail::ObjectOrVoid U, Allocator B>
    friend class StdAllocator;
    template <detail::Object U, Allocator B>
    friend class Vector;

    static constexpr bool keeps_copies() noexcept { return detail::Hooks::keeps_copies<A>(); }

    static detail::Home<A> home_for_copy(detail::Home<A> original) noexcept {
        return keeps_copies() ? original : default_home();
    }

    static detail::Home<A> default_home() noexcept {
        const auto* target = detail::CopyTarget::find<StdAllocator<void, A>>();
        return target != nullptr ? target->home_ : detail::Home<A>{};
    }

    [[nodiscard]] detail::Request request_for(std::size_t size) const noexcept {
        if constexpr (detail::RawByte<T>) return home_.raw_request(size);
        // oneTBB casts the 16-byte links of its unordered containers to nodes, which may need more.
        const bool link = sizeof(T) == default_alignment && size == sizeof(T);
        return {size, link ? std::max(alignof(T), home_.raw_request(size).align) : alignof(T)};
    }

    detail::Home<A> home_;
    [[no_unique_address]] detail::ContainerStamp<A> stamp_;
};

}  // namespace varena
