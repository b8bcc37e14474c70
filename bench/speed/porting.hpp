#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "kernels.hpp"

/// The last step of `docs/porting.md`.
namespace varena::bench {

template <kernels::Memory Base>
struct WithFlatTable : Base {
    template <class T>
    using Alloc =
        typename std::allocator_traits<typename Base::Allocator>::template rebind_alloc<T>;

    using String = std::string_view;
    template <class Key>
    using HashSet = absl::flat_hash_set<Key, absl::Hash<Key>, std::equal_to<>, Alloc<Key>>;
    template <class Key, class Value>
    using HashMap = absl::flat_hash_map<Key, Value, absl::Hash<Key>, std::equal_to<>,
                                        Alloc<std::pair<const Key, Value>>>;
};

template <kernels::Memory Base>
void add_kernels_with_flat_tables(const std::string& contestant) {
    add_kernel<kernels::Index, WithFlatTable<Base>>("flat-index/" + contestant);
    add_kernel<kernels::Search, WithFlatTable<Base>>("flat-search/" + contestant);
}

}  // namespace varena::bench
