#pragma once

#include <concepts>
#include <memory>
#include <type_traits>

#include <varena/core/detail/takes_allocator.hpp>

namespace varena {
template <detail::Object T, Allocator A>
class Vector;
}

/// A class that is derived from `Vector` inherits `allocator_type`, from which scoped allocator
/// adaptors would conclude that all its constructors take an allocator too. They are told so only
/// if it has a move constructor of its own that does.
namespace varena::detail {

template <Object T, Allocator A>
Vector<T, A>* vector_in(Vector<T, A>* derived);

template <class T>
concept PlainVector = std::same_as<decltype(vector_in(static_cast<T*>(nullptr))), T*>;

template <class T, class Alloc>
concept InheritsVectorsAllocator =
    std::is_convertible_v<Alloc, typename T::allocator_type> && requires(T* derived) {
        requires !PlainVector<T>;
        requires std::same_as<typename T::allocator_type,
                              decltype(vector_in(derived)->get_allocator())>;
    };

template <class T, class Alloc>
concept MovesWithAllocator =
    !TakesAnything<T, T> &&
    (std::is_constructible_v<T, Probe<T, std::is_same>, const Alloc&> ||
     std::is_constructible_v<T, std::allocator_arg_t, const Alloc&, Probe<T, std::is_same>>);

template <class T, class Alloc>
    requires InheritsVectorsAllocator<T, Alloc>
struct DerivedVector : std::bool_constant<MovesWithAllocator<T, Alloc>>, JudgedByConstructors {};

template <std::size_t Index, class... Args>
concept AdaptorAt = Index < sizeof...(Args) &&
                    requires(std::tuple_element_t<Index, std::tuple<Args&...>> argument) {
                        argument.inner_allocator();
                    };

/// Boost's scoped adaptor does not ask `std::uses_allocator`. It adds itself to the arguments all
/// the same: last, or second after `std::allocator_arg`.
template <class T, class Alloc, class... Args>
concept HasUnwantedAdaptor = InheritsVectorsAllocator<T, Alloc> && !MovesWithAllocator<T, Alloc> &&
                             (AdaptorAt<sizeof...(Args) - 1, Args...> || AdaptorAt<1, Args...>);

/// References to the other arguments.
template <class First, class... Rest>
auto without_adaptor(First&& first, Rest&&... rest) noexcept {
    constexpr bool leads = std::same_as<std::remove_cvref_t<First>, std::allocator_arg_t>;
    auto all = std::forward_as_tuple(std::forward<First>(first), std::forward<Rest>(rest)...);
    return [&]<std::size_t... Index>(std::index_sequence<Index...> /*kept*/) {
        return std::forward_as_tuple(std::get<Index + (leads ? 2 : 0)>(std::move(all))...);
    }(std::make_index_sequence<sizeof...(Rest) - (leads ? 1 : 0)>{});
}

}  // namespace varena::detail

template <class T, class Alloc>
    requires varena::detail::InheritsVectorsAllocator<T, Alloc>
struct std::uses_allocator<T, Alloc> : varena::detail::DerivedVector<T, Alloc> {};
