#pragma once

#include <absl/container/flat_hash_map.h>

#include "kernels.hpp"

/// The steps of `docs/porting.md`, on the kernel that indexes words.
namespace varena::bench {

template <kernels::Memory Base>
struct WithFlatTable : Base {
    using String = std::string_view;
    template <class Key, class Value>
    using HashMap = absl::flat_hash_map<Key, Value, std::hash<Key>, std::equal_to<>,
                                        typename std::allocator_traits<typename Base::Allocator>::
                                            template rebind_alloc<std::pair<const Key, Value>>>;
};

}  // namespace varena::bench
