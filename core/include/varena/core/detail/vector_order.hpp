#pragma once

#include <algorithm>
#include <compare>
#include <concepts>

#include <varena/core/detail/derived_vectors.hpp>

namespace varena {

/// In this form it gives way to a user's own `<` for vectors, and leaves derived classes alone.
template <detail::PlainVector V, class T = typename V::value_type>
    requires requires(const T& value) { value < value; }
auto operator<=>(const V& a, const V& b) {
    const auto compare = [](const T& x, const T& y) {
        if constexpr (std::three_way_comparable<T>) {
            return x <=> y;
        } else {
            if (x < y) return std::weak_ordering::less;
            return y < x ? std::weak_ordering::greater : std::weak_ordering::equivalent;
        }
    };
    return std::lexicographical_compare_three_way(a.begin(), a.end(), b.begin(), b.end(), compare);
}

}  // namespace varena
