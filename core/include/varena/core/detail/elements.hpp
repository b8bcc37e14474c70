#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <iterator>
#include <memory>
#include <type_traits>
#include <utility>

#include <varena/core/detail/construction.hpp>
#include <varena/core/std_allocator.hpp>

/// Builds a `Vector`'s elements in raw memory, with its allocator: all of them, or none.
namespace varena::detail {

/// In this order: with Clang, asking whether a container can do without its allocator is an error.
template <class T, class A, class... Args>
concept ElementFrom =
    Propagates<T, StdAllocator<void, A>, Args...> || std::constructible_from<T, Args...>;

template <class I, class Tag>
concept HasCategory = std::derived_from<typename std::iterator_traits<I>::iterator_category, Tag>;

/// Some, such as `std::move_iterator`, say what they can do only in their category.
template <class I>
concept InputIterator = std::input_iterator<I> || HasCategory<I, std::input_iterator_tag>;
template <class I>
concept MultiPass = std::forward_iterator<I> || HasCategory<I, std::forward_iterator_tag>;

template <class R, class T, class A>
concept RangeOfElements =
    std::ranges::input_range<R> && ElementFrom<T, A, std::ranges::range_reference_t<R>>;

template <class I, class T, class A>
concept IteratorOfElements = InputIterator<I> && ElementFrom<T, A, std::iter_reference_t<I>>;

template <class T, class A, class... Args>
concept MayFail =
    Propagates<T, StdAllocator<void, A>, Args...> || !std::is_nothrow_constructible_v<T, Args...>;

template <Object T, Allocator A, class... Args>
    requires ElementFrom<T, A, Args...>
inline void build_element(Home<A> home, T* place, Args&&... args) {
    if constexpr (BuiltByAdapter<T, StdAllocator<void, A>, Args...>) {
        construct_in<T, !Hooks::keeps_copies<A>()>(StdAllocator<void, A>{home}, place,
                                                   std::forward<Args>(args)...);
    } else {
        std::construct_at(place, std::forward<Args>(args)...);
    }
}

/// Copies of `value`, or with none, value-initialised elements.
template <Object T, Allocator A, std::same_as<T>... Value>
void build_alike(Home<A> home, T* first, std::size_t count, const Value&... value) {
    if constexpr (BuiltByAdapter<T, StdAllocator<void, A>, const Value&...>) {
        std::size_t built = 0;
        Undo undo{[&] { std::destroy_n(first, built); }};
        for (; built != count; ++built) build_element(home, first + built, value...);
        undo.dismiss();
    } else if constexpr (sizeof...(Value) == 0) {
        std::uninitialized_value_construct_n(first, count);
    } else {
        std::uninitialized_fill_n(first, count, value...);
    }
}

/// If it fails, what it has moved goes back.
template <Object T, Allocator A, InputIterator I>
// NOLINTNEXTLINE(performance-unnecessary-value-param): some iterators can only be moved.
void build_from(Home<A> home, T* first, std::size_t count, I from) {
    if constexpr (std::contiguous_iterator<I> && std::is_trivially_copyable_v<T> &&
                  !takes_allocator<T, StdAllocator<void, A>>) {
        std::uninitialized_copy_n(std::to_address(from), count, first);
    } else {
        std::size_t built = 0;
        Undo undo{[&] {
            if constexpr (MultiPass<I> && std::same_as<std::iter_reference_t<I>, T&&> &&
                          MayFail<T, A, std::iter_reference_t<I>>) {
                for (std::size_t index = 0; index != built; ++index, ++from) {
                    T&& source = *from;
                    move_back(source, first[index]);
                }
            }
            std::destroy_n(first, built);
        }};
        std::conditional_t<MultiPass<I>, I, I&> next = from;
        for (; built != count; ++next) {
            build_element(home, first + built, *next);
            if (++built == count) break;  // One more step could read from a stream.
        }
        undo.dismiss();
    }
}

/// By value, a `static const` member needs no definition.
template <Object T>
using ValueOf = std::conditional_t<std::is_scalar_v<T>, T, const T&>;

/// Whether so many `T`s in braces can be one `T`.
template <Object T, std::size_t... Index>
consteval bool braces_make_one(std::index_sequence<Index...> /*count*/) {
    return requires(void (&take)(const T&), const T* each) { take({each[Index]...}); };
}

/// A string literal, and no other pointer to characters.
template <std::integral Char>
struct Literal {
    template <std::size_t Size>
    Literal(const Char (&literal)[Size]) noexcept : text(literal) {}
    const Char* text;
};

}  // namespace varena::detail
