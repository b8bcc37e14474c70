#pragma once

#include <concepts>
#include <cstddef>
#include <deque>
#include <functional>
#include <list>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <utility>

#include <varena/threading/scratch.hpp>

/// The standard containers on a `Scratch`, each of which can be constructed from one. Where the key
/// is a string, `find`, `count`, `contains` and the bounds take any string, view or literal, and
/// copy none.
namespace varena {

namespace detail {

template <class T>
concept Text =
    std::same_as<T, std::string_view> ||
    std::same_as<T, std::basic_string<char, std::char_traits<char>, typename T::allocator_type>>;

/// Strings with different allocators can be compared only as views.
template <template <class> class Operation>
struct OnViews : Operation<std::string_view> {
    using is_transparent = void;
};

template <template <class> class Operation, Object Key>
using KeyOperation = std::conditional_t<Text<Key>, OnViews<Operation>, Operation<Key>>;

struct TextHash {
    using is_transparent = void;

    // Not noexcept, so that libstdc++ stores the hash in each node, as it does for `std::string`.
    std::size_t operator()(std::string_view text) const {
        return std::hash<std::string_view>{}(text);
    }
};

template <Object Key>
using KeyHash = std::conditional_t<Text<Key>, TextHash, std::hash<Key>>;

}  // namespace detail

using ScratchString = std::basic_string<char, std::char_traits<char>, ScratchAllocator<char>>;

template <detail::Object T>
using ScratchDeque = std::deque<T, ScratchAllocator<T>>;

template <detail::Object T>
using ScratchList = std::list<T, ScratchAllocator<T>>;

template <detail::Object Key, detail::Object Less = detail::KeyOperation<std::less, Key>>
using ScratchSet = std::set<Key, Less, ScratchAllocator<Key>>;

template <detail::Object Key, detail::Object Value,
          detail::Object Less = detail::KeyOperation<std::less, Key>>
using ScratchMap = std::map<Key, Value, Less, ScratchAllocator<std::pair<const Key, Value>>>;

template <detail::Object Key, detail::Object Hash = detail::KeyHash<Key>,
          detail::Object Equal = detail::KeyOperation<std::equal_to, Key>>
using ScratchUnorderedSet = std::unordered_set<Key, Hash, Equal, ScratchAllocator<Key>>;

template <detail::Object Key, detail::Object Value, detail::Object Hash = detail::KeyHash<Key>,
          detail::Object Equal = detail::KeyOperation<std::equal_to, Key>>
using ScratchUnorderedMap =
    std::unordered_map<Key, Value, Hash, Equal, ScratchAllocator<std::pair<const Key, Value>>>;

}  // namespace varena

/// A string on any of varena's allocators has the hash of its view.
template <varena::Allocator A>
struct std::hash<std::basic_string<char, std::char_traits<char>, varena::StdAllocator<char, A>>>
    : varena::detail::TextHash {};
