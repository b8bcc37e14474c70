#pragma once

#include <concepts>
#include <cstddef>
#include <memory>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

#include <varena/core/detail/hooks.hpp>

/// Decides which objects get their container's allocator, and through which constructor.
///
/// The rule is that of `std::uses_allocator`, carried into pairs and tuples: `Propagates` states
/// it. The rest guards against constructors that only seem to take an allocator, such as inherited
/// ones that would slice a derived class, and templates that take anything. Where the allocator
/// cannot be passed, `NeedsTarget` asks for a `CopyTarget` instead.
namespace varena::detail {

// Boost.Container's maps build their own pair, with a tag of their own. Both are told by their
// names, since a project may have moved Boost to another namespace.
template <template <class, class> class Template>
consteval bool is_boosts_pair() {
    return std::string_view{__PRETTY_FUNCTION__}.ends_with("::container::dtl::pair]");
}
template <class T>
consteval bool is_boosts_try_emplace_tag() {
    return std::string_view{__PRETTY_FUNCTION__}.ends_with("::container::try_emplace_t]");
}
template <class T>
concept TryEmplaceTag = is_boosts_try_emplace_tag<std::remove_cvref_t<T>>();

template <class T>
struct Shape {};
template <class First, class Second>
struct Shape<std::pair<First, Second>> {
    using Members = std::tuple<First, Second>;
};
template <template <class, class> class Template, class First, class Second>
    requires(is_boosts_pair<Template>())
struct Shape<Template<First, Second>> : Shape<std::pair<First, Second>> {};
template <class... Each>
struct Shape<std::tuple<Each...>> {
    using Members = std::tuple<Each...>;
};

template <class T>
using Members = typename Shape<std::remove_cv_t<T>>::Members;
template <class T>
concept Composite = requires { typename Members<T>; };
template <class T>
concept Tuple = Composite<T> && std::same_as<Members<T>, std::remove_cv_t<T>>;
template <class T>
concept Pair = Composite<T> && !Tuple<T>;

template <class T, Object Alloc>
using Rebound = typename std::allocator_traits<Alloc>::template rebind_alloc<
    typename T::allocator_type::value_type>;

/// The allocator of Boost's `small_vector` is derived from the user's, and does not convert from
/// it.
template <class T, class Alloc>
concept WrapsAllocator = !std::uses_allocator_v<T, Alloc> && !std::same_as<Alloc, NoAllocator> &&
                         std::derived_from<typename T::allocator_type, Rebound<T, Alloc>> &&
                         std::constructible_from<typename T::allocator_type, Rebound<T, Alloc>>;

template <Object T, Object Alloc>
auto allocator_for(const Alloc& allocator) {
    if constexpr (WrapsAllocator<T, Alloc>) {
        return typename T::allocator_type(Rebound<T, Alloc>(allocator));
    } else {
        return allocator;
    }
}
template <Object T, Object Alloc>
using Given = const decltype(allocator_for<T>(std::declval<Alloc>()))&;

/// Marks a `std::uses_allocator` that may be false although some constructors take the allocator.
struct JudgedByConstructors {};

/// Not what takes any allocator at all, as `std::promise` does: its state outlives it.
template <class T, class Alloc>
concept UsesAllocator = (std::uses_allocator_v<T, Alloc> ||
                         std::is_base_of_v<JudgedByConstructors, std::uses_allocator<T, Alloc>> ||
                         WrapsAllocator<T, Alloc>) &&
                        !std::uses_allocator_v<T, NoAllocator>;

template <class T, Object Alloc>
inline constexpr bool takes_allocator = UsesAllocator<std::remove_cv_t<T>, Alloc>;
template <Composite T, Object Alloc>
inline constexpr bool takes_allocator<T, Alloc> = []<class... Each>(std::tuple<Each...>*) {
    return (takes_allocator<Each, Alloc> || ...);
}(static_cast<Members<T>*>(nullptr));

// A tuple of arguments for each member, for each way of constructing a pair or a tuple.

template <Composite T>
inline constexpr std::size_t member_count = std::tuple_size_v<Members<T>>;

template <class T>
concept TupleReference = Tuple<std::remove_reference_t<T>>;

[[gnu::visibility("hidden")]] inline constexpr auto together = []<class... Args>(Args&&... args) {
    return std::forward_as_tuple(std::forward<Args>(args)...);
};
[[gnu::visibility("hidden")]] inline constexpr auto one_each = []<class... Args>(Args&&... args) {
    return std::tuple<std::tuple<Args&&>...>{together(std::forward<Args>(args))...};
};

template <Composite T>
auto split_arguments() {
    return []<class... Each>(std::tuple<Each...>*) {
        return std::tuple<std::conditional_t<true, std::tuple<>, Each>...>{};
    }(static_cast<Members<T>*>(nullptr));
}

template <Composite T, class First, class... Rest>
    requires(member_count<T> == 1 + sizeof...(Rest) &&
             !std::same_as<std::remove_cvref_t<First>, std::allocator_arg_t> &&
             !TryEmplaceTag<First> && !(member_count<T> == 1 && TupleReference<First>))
auto split_arguments(First&& first, Rest&&... rest) {
    return one_each(std::forward<First>(first), std::forward<Rest>(rest)...);
}

template <Composite T, class Whole, class Plain = std::remove_cvref_t<Whole>>
    requires Composite<Plain> && (member_count<T> == member_count<Plain>)
auto split_arguments(Whole&& whole) {
    if constexpr (requires { std::tuple_size<Plain>::value; }) {
        return std::apply(one_each, std::forward<Whole>(whole));
    } else {
        // NOLINTNEXTLINE(bugprone-use-after-move): each member is forwarded once.
        return one_each(std::forward<Whole>(whole).first, std::forward<Whole>(whole).second);
    }
}

template <Pair T, TupleReference First, TupleReference Second>
auto split_arguments(std::piecewise_construct_t /*tag*/, First&& first, Second&& second) {
    return std::make_tuple(std::apply(together, std::forward<First>(first)),
                           std::apply(together, std::forward<Second>(second)));
}

template <Pair T, TryEmplaceTag Tag, class Key, class... Args>
auto split_arguments(Tag /*tag*/, Key&& key, Args&&... args) {
    return std::make_tuple(together(std::forward<Key>(key)), together(std::forward<Args>(args)...));
}

/// A tuple's members are built aside and moved in.
template <class T, class Alloc, std::size_t ArgumentCount>
concept CanBeAssembled = Pair<T> || []<class... Each>(std::tuple<Each...>*) {
    return ((std::is_move_constructible_v<Each> ||
             (ArgumentCount != 0 && !takes_allocator<Each, Alloc>)) &&
            ...);
}(static_cast<Members<T>*>(nullptr));

template <class T, class Alloc, class... Args>
concept FitsFirst = std::is_constructible_v<T, std::allocator_arg_t, Given<T, Alloc>, Args...>;
template <class T, class Alloc, class... Args>
concept Fits = FitsFirst<T, Alloc, Args...> || std::is_constructible_v<T, Args..., Given<T, Alloc>>;

/// Some of Boost's containers convert to their allocator too, since it is a base.
template <class Arg, class T>
concept AllocatorFor =
    std::same_as<std::remove_cvref_t<Arg>, std::allocator_arg_t> ||
    (std::is_convertible_v<Arg, typename T::allocator_type> && !requires(Arg arg) { arg.begin(); });

/// Converts to the types that `Which` accepts, to find out which constructors `T` has.
template <Object T, template <class, class> class Which>
struct Probe {
    template <Object U>
        requires Which<std::remove_const_t<U>, T>::value
    operator U() const;
};

template <Object U>
struct OneByteMore : U {
    char more;
};

template <class U, class T>
concept BaseWithAllocator =
    std::is_base_of_v<U, T> && !std::same_as<U, T> && requires { typename U::allocator_type; };
/// A member of `T` can hide in the padding at the end of a base.
template <class U, class T>
concept AllOf = BaseWithAllocator<U, T> && sizeof(U) == sizeof(T) &&
                sizeof(OneByteMore<U>) > sizeof(U);

template <class U, class T>
struct IsBaseWithAllocator : std::bool_constant<BaseWithAllocator<U, T>> {};
template <class U, class T>
struct IsAllOf : std::bool_constant<AllOf<U, T>> {};

template <Object Class, class Member>
Class* class_of_member(Member Class::* member);

/// The container that `T` is derived from, if that is one.
template <class T>
using ContainerBase = std::remove_pointer_t<decltype(class_of_member(&T::swap))>;

/// `T` adds no data to a container, and inherits its constructors, which would pass over a copy
/// constructor of its own, so it is copied as it is, and its elements are then moved.
template <class T, class Alloc>
concept CopiedThenMoved =
    !Fits<T, Alloc, Probe<T, std::is_same>> && Fits<T, Alloc, Probe<T, IsAllOf>> &&
    std::is_move_constructible_v<T> && std::derived_from<T, ContainerBase<T>> &&
    std::is_constructible_v<ContainerBase<T>, ContainerBase<T>, Given<T, Alloc>>;

/// A constructor that `T` inherits would copy only the base. And a container whose elements cannot
/// move has the constructor, but it does not compile.
template <class T, class Alloc, class... Args>
concept CopiesWhole = (Fits<T, Alloc, Probe<T, std::is_same>> ||
                       (CopiedThenMoved<T, Alloc> && std::is_constructible_v<T, Args...>)) &&
                      !requires { requires !std::is_move_constructible_v<typename T::value_type>; };

template <class T, class... Args>
concept IsCopy = sizeof...(Args) == 1 && (std::is_base_of_v<T, std::remove_cvref_t<Args>> && ...);

template <class T, class Alloc, class... Args>
concept PropagatesToMembers = Composite<T> && CanBeAssembled<T, Alloc, sizeof...(Args)> &&
                              requires { split_arguments<T>(std::declval<Args>()...); };

template <class T, class... Args>
concept NamesAnAllocator = (AllocatorFor<Args, T> || ...) && std::is_constructible_v<T, Args...>;

/// A constructor of its own comes before an inherited one that may mean something else.
template <class T, class Alloc, class... Args>
concept HasItsOwnWay =
    Fits<T, Alloc, Probe<T, IsBaseWithAllocator>> && !Fits<T, Alloc, Probe<T, std::is_same>> &&
    std::is_constructible_v<T, Args...>;

struct NoTag {};

/// `T` is derived from a container, and takes anything where the allocator would go. So that is no
/// sign that it has a use for one.
template <class T, class... Args>
concept TakesAnything =
    requires { requires !std::same_as<decltype(class_of_member(&T::get_allocator)), T*>; } &&
    (std::is_constructible_v<T, Args..., NoAllocator> ||
     std::is_constructible_v<T, NoTag, NoAllocator, Args...>);

template <class T, class Alloc, class... Args>
concept PropagatesToItself = !Composite<T> && !TakesAnything<T, Args...> &&
                             !NamesAnAllocator<T, Args...> && Fits<T, Alloc, Args...> &&
                             ((IsCopy<T, Args...> && CopiesWhole<T, Alloc, Args...>) ||
                              (!IsCopy<T, Args...> && !HasItsOwnWay<T, Alloc, Args...>));

/// A `T` that is built from `Args` gets the allocator. Otherwise it is built from them alone.
template <class T, class Alloc, class... Args>
concept Propagates =
    takes_allocator<T, Alloc> && (PropagatesToMembers<std::remove_cv_t<T>, Alloc, Args...> ||
                                  PropagatesToItself<std::remove_cv_t<T>, Alloc, Args...>);

/// A container that takes this allocator hands it on by itself.
template <class T, class Alloc>
concept HandsOn = takes_allocator<T, Alloc> &&
                  std::same_as<decltype(class_of_member(&T::get_allocator)), std::remove_cv_t<T>*>;

/// Whether there may be a container in a `T` that only a `CopyTarget` can reach.
template <class T, Object Alloc>
inline constexpr bool may_hide_container =
    !std::is_trivially_destructible_v<T> && !HandsOn<T, Alloc>;
template <Composite T, Object Alloc>
inline constexpr bool may_hide_container<T, Alloc> = []<class... Each>(std::tuple<Each...>*) {
    return (may_hide_container<Each, Alloc> || ...);
}(static_cast<Members<T>*>(nullptr));

/// A move that cannot throw copies nothing.
template <class T, class... Args>
concept OnlyMoves = std::same_as<std::tuple<Args...>, std::tuple<std::remove_cv_t<T>>> &&
                    std::is_nothrow_move_constructible_v<T>;

/// Building a `T` from `Args` takes a `CopyTarget`.
template <class T, class Alloc, class... Args>
concept NeedsTarget =
    !OnlyMoves<T, Args...> &&
    (may_hide_container<T, Alloc> || (takes_allocator<T, Alloc> && !Propagates<T, Alloc, Args...>));

}  // namespace varena::detail
