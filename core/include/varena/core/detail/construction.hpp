#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <tuple>
#include <type_traits>
#include <utility>

#include <varena/core/detail/address.hpp>
#include <varena/core/detail/copy_target.hpp>
#include <varena/core/detail/takes_allocator.hpp>

/// Builds an object with its container's allocator. Unlike the standard's uses-allocator
/// construction, it knows Boost's pairs and pairs in tuples, and a refusal loses no argument.
namespace varena::detail {

/// From parentheses, or an aggregate from braces.
template <Object T, class... Args>
    requires Makeable<T, Args...>
inline T* construct_as_is(void* place, Args&&... args) {
    if constexpr (std::constructible_from<T, Args...>) {
        // In a system header, an `int` may become a size without a warning.
        return std::construct_at(static_cast<std::remove_cv_t<T>*>(place),
                                 std::forward<Args>(args)...);
    } else {
        return ::new (place) T{std::forward<Args>(args)...};
    }
}

/// A sequence claims to be assignable even if its elements are not. It may contain itself.
template <Object T, Object... Outer>
consteval bool is_assignable_throughout() {
    if constexpr (!std::is_move_assignable_v<T> || (std::same_as<T, Outer> || ...)) {
        return std::is_move_assignable_v<T>;
    } else if constexpr (Composite<T>) {
        return []<class... Each>(std::tuple<Each...>*) {
            return (is_assignable_throughout<std::remove_reference_t<Each>, T, Outer...>() && ...);
        }(static_cast<Members<T>*>(nullptr));
    } else if constexpr (requires(T& sequence) {
                             sequence.front();
                             requires Object<typename T::value_type>;
                         }) {
        return is_assignable_throughout<typename T::value_type, T, Outer...>();
    } else {
        return true;
    }
}

/// Undoes a move, since the call that it was part of has failed. The source still has its room, so
/// this rarely needs memory. If it is refused too, the first error is the one to report.
template <Object T>
void move_back(T& source, T& taken) noexcept {
    if constexpr (is_assignable_throughout<T>()) {
#ifdef __cpp_exceptions
        try {
            source = std::move(taken);
        } catch (...) {  // NOLINT(bugprone-empty-catch)
        }
#endif
    }
}

/// Calls `then` with what a constructor of `T` needs in order to use `allocator`.
template <class T, Object Alloc, Object Then, class... Args>
    requires(!std::is_void_v<T>)
void with_arguments(const Alloc& allocator, const Then& then, Args&&... args);

/// What builds one member of a pair or a tuple. It is built aside where it can be, and moved in
/// when nothing can be refused any more.
template <Composite Whole, class Member, Object Alloc, Object Then, class... Args>
    requires(!std::is_void_v<Member>)
void with_member(const Alloc& allocator, const Then& then, Args&&... args) {
    constexpr bool takes = Propagates<Member, Alloc, Args...>;
    if constexpr (Pair<Whole> ? takes && std::is_nothrow_move_constructible_v<Member>
                              : takes || sizeof...(Args) == 0) {
        const auto build = [&]<class... Final>(Final&&... final) {
            auto member = std::make_from_tuple<Member>(together(std::forward<Final>(final)...));
            Undo undo{[&] {
                if constexpr (std::same_as<std::tuple<Args...>, std::tuple<Member>>)
                    move_back(args..., member);
            }};
            then(std::move(member));
            undo.dismiss();
        };
        with_arguments<Member>(allocator, build, std::forward<Args>(args)...);
    } else {
        with_arguments<Member>(allocator, then, std::forward<Args>(args)...);
    }
}

/// `parts` has the caller's arguments for each member, and `done` the final ones for the first few.
template <Composite T, Object Alloc, Object Then, Object Parts, Object... Done>
void with_members(const Alloc& allocator, const Then& then, Parts& parts, Done... done) {
    constexpr std::size_t index = sizeof...(Done);
    if constexpr (index != std::tuple_size_v<Parts>) {
        using Member = std::remove_cv_t<std::tuple_element_t<index, Members<T>>>;
        const auto next = [&]<class... Final>(Final&&... final) {
            with_members<T>(allocator, then, parts, std::move(done)...,
                            std::forward_as_tuple(std::forward<Final>(final)...));
        };
        std::apply(
            [&]<class... Args>(Args&&... args) {
                with_member<T, Member>(allocator, next, std::forward<Args>(args)...);
            },
            std::move(std::get<index>(parts)));
    } else if constexpr (Pair<T>) {
        then(std::piecewise_construct, std::move(done)...);
    } else {
        then(std::get<0>(std::move(done))...);
    }
}

template <Object T, Object Alloc, Object Then, class Source>
    requires CopiedThenMoved<T, Alloc>
void copy_then_move(const Alloc& allocator, const Then& then, Source&& source) {
    [[maybe_unused]] auto* const original = std::addressof(source);
    T object(std::forward<Source>(source));
    ContainerBase<T>& elements = object;
    Undo undo{[&] {
        if constexpr (std::same_as<Source, T>) move_back<ContainerBase<T>>(*original, elements);
    }};
    ContainerBase<T> moved(std::move(elements), allocator_for<T>(allocator));
    undo.dismiss();
    move_assign(elements, moved);
    then(std::move(object));
}

template <class T, Object Alloc, Object Then, class... Args>
    requires(!std::is_void_v<T>)
void with_arguments(const Alloc& allocator, const Then& then, Args&&... args) {
    if constexpr (!Propagates<T, Alloc, Args...>) {
        then(std::forward<Args>(args)...);
    } else if constexpr (Composite<T>) {
        auto parts = split_arguments<T>(std::forward<Args>(args)...);
        with_members<T>(allocator, then, parts);
    } else if constexpr (IsCopy<T, Args...> && CopiedThenMoved<T, Alloc>) {
        copy_then_move<T>(allocator, then, std::forward<Args>(args)...);
    } else if constexpr (FitsFirst<T, Alloc, Args...>) {
        then(std::allocator_arg, static_cast<Given<T, Alloc>>(allocator_for<T>(allocator)),
             std::forward<Args>(args)...);
    } else {
        then(std::forward<Args>(args)...,
             static_cast<Given<T, Alloc>>(allocator_for<T>(allocator)));
    }
}

template <Object T, Object Alloc, class... Args>
    requires Propagates<T, Alloc, Args...>
void construct_with(const Alloc& allocator, const volatile void* place, Args&&... args) {
    const auto build = [place]<class... Final>(Final&&... final) {
        std::construct_at(static_cast<std::remove_cv_t<T>*>(const_cast<void*>(place)),
                          std::forward<Final>(final)...);
    };
    with_arguments<std::remove_cv_t<T>>(allocator, build, std::forward<Args>(args)...);
}

/// What an adapter's `construct` is for. `std::allocator_traits` builds all else.
template <class T, class Alloc, class... Args>
concept BuiltByAdapter = Propagates<T, Alloc, Args...> ||
                         (NeedsTarget<T, Alloc, Args...> && std::constructible_from<T, Args...>);

/// Stands for a `CopyTarget` where none is needed.
struct NoTarget {
    explicit NoTarget(const auto&... /*ignored*/) noexcept {}
};

/// Builds a `T` all of whose containers use `allocator`, which is of `void`, unless `args` name
/// another. Without `Targets` that holds only for those that can be handed it.
template <Object T, bool Targets = true, Object Alloc, class... Args>
void construct_in(const Alloc& allocator, const volatile void* place, Args&&... args) {
    const std::conditional_t<Targets && NeedsTarget<T, Alloc, Args...>, CopyTarget, NoTarget>
        target{&allocator};
    if constexpr (Propagates<T, Alloc, Args...>) {
        construct_with<T>(allocator, place, std::forward<Args>(args)...);
    } else {
        construct_as_is<T>(const_cast<void*>(place), std::forward<Args>(args)...);
    }
}

}  // namespace varena::detail
