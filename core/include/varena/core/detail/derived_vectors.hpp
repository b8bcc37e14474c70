#pragma once

#include <concepts>
#include <memory>
#include <type_traits>

#include <varena/core/detail/takes_allocator.hpp>

namespace boost::container {
template <class, class>
struct uses_allocator;
}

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

}  // namespace varena::detail

template <class T, class Alloc>
    requires varena::detail::InheritsVectorsAllocator<T, Alloc>
struct std::uses_allocator<T, Alloc> : varena::detail::DerivedVector<T, Alloc> {};

template <class T, class Alloc>
    requires varena::detail::InheritsVectorsAllocator<T, Alloc>
struct boost::container::uses_allocator<T, Alloc> : varena::detail::DerivedVector<T, Alloc> {};
