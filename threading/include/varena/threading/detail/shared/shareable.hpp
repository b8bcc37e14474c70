#pragma once

#include <cstddef>
#include <exception>
#include <forward_list>
#include <memory>
#include <tuple>
#include <type_traits>
#include <unordered_map>
#include <unordered_set>
#include <utility>
#include <vector>

#include <varena/core/detail/takes_allocator.hpp>

/// Finds, while compiling, the types that hold addresses of the process that made them. It looks
/// into containers, arrays, pairs, tuples, optionals, variants and plain structs. A class with
/// constructors of its own is taken on trust, and so is a raw pointer, which may be only a cookie.
namespace varena::detail::shared {

enum class Flaw : unsigned char {
    virtual_class,
    raw_allocator,  ///< Its allocator's `pointer` is a raw one.
    raw_links,      ///< It keeps raw pointers whatever its allocator.
};

template <class... Args>
void has_raw_links(const std::vector<bool, Args...>*);
template <class... Args>
void has_raw_links(const std::forward_list<Args...>*);
template <class... Args>
void has_raw_links(const std::unordered_set<Args...>*);
template <class... Args>
void has_raw_links(const std::unordered_multiset<Args...>*);
template <class... Args>
void has_raw_links(const std::unordered_map<Args...>*);
template <class... Args>
void has_raw_links(const std::unordered_multimap<Args...>*);

/// Boost's `static_vector` has an allocator too, which is only its inner storage.
template <class T>
concept HasRawAllocator = requires { typename T::allocator_type::value_type; } && !requires {
    T::allocator_type::internal_capacity;
} && std::is_pointer_v<typename std::allocator_traits<typename T::allocator_type>::pointer>;

/// The types of which a container or a standard wrapper is made.
template <class T>
struct PartsOf : std::type_identity<std::tuple<>> {};
template <Composite T>
struct PartsOf<T> : std::type_identity<Members<T>> {};
template <class T>
    requires requires(T& whole) { typename T::value_type; } &&
             (requires(T& whole) { whole.begin(); } || requires(T& whole) { whole.has_value(); })
struct PartsOf<T> : std::type_identity<std::tuple<typename T::value_type>> {};
template <template <class...> class Variant, class... Each>
    requires requires(Variant<Each...>& whole) { whole.valueless_by_exception(); }
struct PartsOf<Variant<Each...>> : std::type_identity<std::tuple<Each...>> {};

/// `Outer` are the types that are being looked into already, since a type may contain itself.
template <Flaw Which, class T, class... Outer>
consteval bool has_flaw();

// A struct is initialised with stand-ins that convert to any member, and then with some that
// convert only to the sound ones. Each element of an array takes a stand-in of its own. No
// conversion is ever called, but Clang warns of one that has no body.

struct AnyMember {
    template <Object Member>
    operator Member() const {
        std::terminate();
    }
};
template <Flaw Which, class... Outer>
struct SoundMember {
    template <Object Member>
        requires(!has_flaw<Which, Member, Outer...>())
    operator Member() const {
        std::terminate();
    }
};

template <Object T, Object StandIn, std::size_t... Each>
consteval bool takes(std::index_sequence<Each...> /*members*/) {
    return requires { T{(static_cast<void>(Each), StandIn{})...}; };
}

/// It counts down from more than there can be, so that no member is left out. Compilers would
/// instantiate that member's default constructor, which for a shared container does not compile.
template <Object T, std::size_t Most = sizeof(T)>
consteval std::size_t count_members() {
    if constexpr (Most == 0 || Most > 512) {
        return 0;
    } else if constexpr (takes<T, AnyMember>(std::make_index_sequence<Most>{})) {
        return Most;
    } else {
        return count_members<T, Most - 1>();
    }
}

template <Object T, Object Sound, std::size_t Count = count_members<T>()>
consteval bool has_flawed_member() {
    if constexpr (Count == 0) {
        return false;
    } else {
        // A flawed struct inside takes a stand-in for each of its members, and so makes room for
        // more.
        return !takes<T, Sound>(std::make_index_sequence<Count>{}) ||
               takes<T, Sound>(std::make_index_sequence<Count + 1>{});
    }
}

template <class T, class... Outer>
concept MayBeFlawed =
    std::is_class_v<T> && !(std::same_as<T, Outer> || ...) && !std::is_trivially_copyable_v<T>;

template <Flaw Which, class Whole, class... Outer>
consteval bool has_flaw() {
    using T = std::remove_cv_t<std::remove_all_extents_t<Whole>>;
    if constexpr (!MayBeFlawed<T, Outer...>) {
        return false;
    } else if constexpr (std::is_polymorphic_v<T>) {
        return Which == Flaw::virtual_class;
    } else if constexpr (HasRawAllocator<T>) {
        return Which == Flaw::raw_allocator;
    } else if constexpr (requires(T* object) { has_raw_links(object); }) {
        return Which == Flaw::raw_links;
    } else if constexpr (std::is_aggregate_v<T> &&
                         std::tuple_size_v<typename PartsOf<T>::type> == 0) {
        return has_flawed_member<T, SoundMember<Which, T, Outer...>>();
    } else {
        return []<class... Each>(std::tuple<Each...>*) {
            return (has_flaw<Which, Each, T, Outer...>() || ...);
        }(static_cast<typename PartsOf<T>::type*>(nullptr));
    }
}

/// What a region's readers start from.
struct Root {
    const void* pointer = nullptr;
    std::size_t size = 0;  ///< Of its class. 0 if it is no class, or its type was not seen.
};

/// Does not compile for a type that cannot work in another process.
template <Object T>
Root checked_root(const T* pointer) noexcept {
    if constexpr (requires { sizeof(T); }) {
        static_assert(!has_flaw<Flaw::virtual_class, T>(),
                      "a class with virtual functions cannot be used in another process");
        static_assert(!has_flaw<Flaw::raw_allocator, T>(),
                      "a container whose allocator has raw pointers cannot be used in another "
                      "process: take one of Boost.Container, with varena::SharedAllocator");
        static_assert(!has_flaw<Flaw::raw_links, T>(),
                      "std::vector<bool>, std::forward_list and the standard unordered containers "
                      "keep raw pointers, and cannot be used in another process: take Boost's");
        if (std::is_class_v<T> || std::is_union_v<T>) return {pointer, sizeof(T)};
    }
    return {pointer};
}

/// Checks the type of a block that travels without the rest of its region.
template <Object T>
void* checked_block(T* block) noexcept {
    if constexpr (requires { sizeof(T); }) {
        static_assert(std::is_trivially_destructible_v<T>,
                      "what has a destructor may own other blocks, which would not travel with "
                      "this one: send its whole region, with send(region, root)");
    }
    checked_root(block);
    return block;
}

}  // namespace varena::detail::shared
