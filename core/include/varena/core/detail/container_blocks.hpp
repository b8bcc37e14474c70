#pragma once

#include <concepts>
#include <cstddef>
#include <type_traits>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/hooks.hpp>

/// How `Vector`, `StdAllocator` and `Resource` ask for blocks and give them back.
///
/// A container enters each block in its allocator's ledger, and keeps a stamp: see ledger.hpp. It
/// frees the block only if the ledger still holds it, so a free never reaches memory that a reset
/// has given to another.
namespace varena::detail {

/// Libraries ask for arrays of these types, and then put objects of any alignment in them.
template <class T>
concept RawByte = std::same_as<std::remove_cv_t<T>, std::byte> ||
                  std::same_as<std::remove_cv_t<T>, unsigned char> ||
                  std::same_as<std::remove_cv_t<T>, signed char>;

/// In an array that is known not to be a string, `char` counts too.
template <class T>
concept RawElement = RawByte<T> || std::same_as<std::remove_cv_t<T>, char>;

template <Object T, Allocator A>
std::size_t array_alignment(const A& allocator) noexcept {
    return RawElement<T> ? Hooks::raw_alignment(allocator) : alignof(T);
}

struct Request {
    std::size_t size;
    std::size_t align;
};

/// The request for `size` raw bytes. In an arena that takes back only its newest block, the size is
/// rounded up: else the padding before the next block would keep this one from being the newest
/// again.
template <Allocator A>
Request raw_request(const A& allocator, std::size_t size) noexcept {
    if constexpr (Hooks::reclaims<A>() == Reclaims::the_top) {
        if (size % default_alignment != 0 && size <= max_request && !annotate::watched())
            size = align_up(size, default_alignment);
    }
    return {size, Hooks::raw_alignment(allocator)};
}

/// An allocator with markers or frames.
template <class A>
concept Nests = std::same_as<LedgerOf<A>, NestedLedger>;

/// Whether a free from before a reset could do harm, or a rewind must know which blocks are held.
/// An adapter that many threads share keeps no stamp.
template <class A>
concept NeedsStamps =
    Nests<A> || (!LedgerOf<A>::shared && Hooks::reclaims<A>() != Reclaims::nothing);

/// Frees a container's block, unless a reset has taken it already.
template <Allocator A>
void free_stamped(A& allocator, typename LedgerOf<A>::Stamp stamp, void* block,
                  Request request) noexcept {
    auto&& ledger = Hooks::ledger(allocator);
    if (!ledger.holds(stamp, block, request.size)) [[unlikely]]
        return ledger.forget();
    ledger.remove(block, request.size);
    allocator.deallocate(block, request.size, request.align);
}

}  // namespace varena::detail
