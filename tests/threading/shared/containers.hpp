#pragma once

#include <boost/container/map.hpp>
#include <boost/container/string.hpp>
#include <boost/container/vector.hpp>

#include <varena/threading/shared_allocator.hpp>

namespace varena::test {

using Ints = boost::container::vector<int, SharedAllocator<int>>;
using Text = boost::container::basic_string<char, std::char_traits<char>, SharedAllocator<char>>;

template <detail::Object Key, detail::Object Value>
using Map =
    boost::container::map<Key, Value, std::less<>, SharedAllocator<std::pair<const Key, Value>>>;

}  // namespace varena::test
