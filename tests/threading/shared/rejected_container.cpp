// Is only compiled, with each CONTAINER that the manual says does not compile in an arena.

#include <list>
#include <map>
#include <set>
#include <string>
#include <vector>

#include <varena/threading/shared_allocator.hpp>

#ifndef CONTAINER
#define CONTAINER Vector
#endif

namespace varena::test {

using In = SharedAllocator<char>;
using Vector = std::vector<char, In>;
using List = std::list<char, In>;
using Set = std::set<char, std::less<>, In>;
using Map = std::map<char, char, std::less<>, SharedAllocator<std::pair<const char, char>>>;
using String = std::basic_string<char, std::char_traits<char>, In>;

void add_one(CONTAINER& container) { container.insert(container.end(), CONTAINER::value_type{}); }

}  // namespace varena::test
