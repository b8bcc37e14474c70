// Every container of the standard library, Boost.Container and oneTBB that takes an allocator.

#include <deque>
#include <forward_list>
#include <list>
#include <map>
#include <memory_resource>
#include <set>
#include <sstream>
#include <unordered_map>
#include <unordered_set>

#if VARENA_WITH_SHARED
#include <boost/container/deque.hpp>
#include <boost/container/flat_map.hpp>
#include <boost/container/flat_set.hpp>
#include <boost/container/list.hpp>
#include <boost/container/map.hpp>
#include <boost/container/set.hpp>
#include <boost/container/slist.hpp>
#include <boost/container/small_vector.hpp>
#include <boost/container/stable_vector.hpp>
#include <boost/container/string.hpp>
#include <boost/container/vector.hpp>
#endif

#if VARENA_WITH_TBB
#include <tbb/concurrent_hash_map.h>
#include <tbb/concurrent_map.h>
#include <tbb/concurrent_priority_queue.h>
#include <tbb/concurrent_queue.h>
#include <tbb/concurrent_set.h>
#include <tbb/concurrent_unordered_map.h>
#include <tbb/concurrent_unordered_set.h>
#include <tbb/concurrent_vector.h>
#endif

#include <varena/core/resource.hpp>
#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

template <detail::ObjectOrVoid T>
using On = StdAllocator<T, Scratch>;
using Text = std::basic_string<char, std::char_traits<char>, On<char>>;

/// Needs the alignment of `new`, and the allocator of its container.
struct Item {  // NOLINT(bugprone-exception-escape): assigning it may allocate.
    using allocator_type = On<void>;
    Item(int number, const allocator_type& in)
        : weight(number), text(40, static_cast<char>(number), in) {}
    Item(const Item& other, const allocator_type& in)
        : weight(other.weight), text(other.text, in) {}
    bool operator==(const Item& other) const { return weight == other.weight; }
    bool operator<(const Item& other) const { return weight < other.weight; }

    long double weight;
    Text text;
};
struct Hash {
    std::size_t operator()(const Item& item) const { return hash(item); }
    static std::size_t hash(const Item& item) { return static_cast<std::size_t>(item.weight); }
    static bool equal(const Item& a, const Item& b) { return a == b; }
};
using Entry = std::pair<const Item, Item>;
using Less = std::less<Item>;
using Equal = std::equal_to<Item>;

constexpr int count = 100;

class EveryContainer : public testing::Test {
protected:
    template <detail::Object... Containers>
    void expect_sound() {
        (expect_one<Containers>(), ...);
    }

    Scratch home;

private:
    template <detail::Object Container>
    void expect_one() {
        SCOPED_TRACE(testing::internal::GetTypeName<Container>());
        Container container{typename Container::allocator_type{On<void>{home}}};
        for (int number = 0; number != count; ++number) {
            Scratch away;
            home.copy("odd.");
            add(container, Item{number, away});
        }
        if constexpr (!requires(Item& item) { container.push(item); }) {
            Scratch other;
            EXPECT_TRUE(is_sound(*other.make<Container>(container)->begin(), other));
        }
        int sound = 0;
        if constexpr (requires(Item& item) { container.try_pop(item); }) {
            for (Item item{0, home}; container.try_pop(item);)
                sound += is_sound(item, home) ? 1 : 0;
        } else {
            for (const auto& element : container) sound += is_sound(element, home) ? 1 : 0;
        }
        EXPECT_EQ(sound, count);
    }

    template <detail::Object Container>
    static void add(Container& container, const Item& item) {
        if constexpr (requires { container.try_emplace(item, item).first; }) {
            item.weight < 50 ? void(container.try_emplace(item, item))
                             : void(container.emplace(item, item));
        } else if constexpr (requires { typename Container::mapped_type; }) {
            container.insert(typename Container::value_type{item, item});
        } else if constexpr (requires { container.push_front(item); }) {
            container.push_front(item);
        } else if constexpr (requires { container.push_back(item); }) {
            container.push_back(item);
        } else if constexpr (requires { container.push(item); }) {
            container.push(item);
        } else {
            container.insert(item);
        }
    }

    static bool is_sound(const Item& item, const Scratch& in) {
        return address_of(&item) % alignof(Item) == 0 && in.owns(item.text.data()) &&
               item.text.back() == static_cast<char>(item.weight);
    }
    template <detail::Object Key>
    static bool is_sound(const std::pair<Key, Item>& entry, const Scratch& in) {
        return is_sound(entry.first, in) && is_sound(entry.second, in);
    }
};

TEST_F(EveryContainer, OfTheStandardLibrary) {
    expect_sound<std::vector<Item, On<Item>>, std::deque<Item, On<Item>>, std::list<Item, On<Item>>,
                 std::forward_list<Item, On<Item>>, std::set<Item, Less, On<Item>>,
                 std::multiset<Item, Less, On<Item>>, std::map<Item, Item, Less, On<Entry>>,
                 std::multimap<Item, Item, Less, On<Entry>>,
                 std::unordered_set<Item, Hash, Equal, On<Item>>,
                 std::unordered_multiset<Item, Hash, Equal, On<Item>>,
                 std::unordered_map<Item, Item, Hash, Equal, On<Entry>>,
                 std::unordered_multimap<Item, Item, Hash, Equal, On<Entry>>>();

    EXPECT_EQ(std::ranges::count(std::vector<bool, On<bool>>(count, true, home), true), count);
    EXPECT_TRUE(home.owns(std::allocate_shared<Item>(On<void>{home}, 1)->text.data()));
    std::basic_ostringstream<char, std::char_traits<char>, On<char>> stream{Text{home}};
    stream << std::string(1000, 'x');
    EXPECT_TRUE(home.owns(stream.view().data()));
}

#if VARENA_WITH_SHARED
TEST_F(EveryContainer, OfBoost) {
    namespace bc = boost::container;
    using Flat = On<std::pair<Item, Item>>;
    expect_sound<bc::vector<Item, On<Item>>, bc::small_vector<Item, 4, On<Item>>,
                 bc::deque<Item, On<Item>>, bc::list<Item, On<Item>>, bc::slist<Item, On<Item>>,
                 bc::set<Item, Less, On<Item>>, bc::multiset<Item, Less, On<Item>>,
                 bc::map<Item, Item, Less, On<Entry>>, bc::multimap<Item, Item, Less, On<Entry>>,
                 bc::flat_set<Item, Less, On<Item>>, bc::flat_multiset<Item, Less, On<Item>>,
                 bc::flat_map<Item, Item, Less, Flat>, bc::flat_multimap<Item, Item, Less, Flat>>();
    // With an Item, it misaligns a pointer to its own end node, whatever the allocator.
    Scratch away;
    const bc::stable_vector<Text, On<Text>> stable(count, Text(40, 'x', away), home);
    EXPECT_TRUE(home.owns(stable[0].data()));
    EXPECT_TRUE(home.owns(
        bc::basic_string<char, std::char_traits<char>, On<char>>(count, 'x', home).data()));
}
#endif

#if VARENA_WITH_TBB
TEST_F(EveryContainer, OfOneTbb) {
    expect_sound<tbb::concurrent_vector<Item, On<Item>>, tbb::concurrent_queue<Item, On<Item>>,
                 tbb::concurrent_bounded_queue<Item, On<Item>>,
                 tbb::concurrent_priority_queue<Item, Less, On<Item>>,
                 tbb::concurrent_set<Item, Less, On<Item>>,
                 tbb::concurrent_multiset<Item, Less, On<Item>>,
                 tbb::concurrent_map<Item, Item, Less, On<Entry>>,
                 tbb::concurrent_multimap<Item, Item, Less, On<Entry>>,
                 tbb::concurrent_hash_map<Item, Item, Hash, On<Entry>>,
                 tbb::concurrent_unordered_set<Item, Hash, Equal, On<Item>>,
                 tbb::concurrent_unordered_multiset<Item, Hash, Equal, On<Item>>,
                 tbb::concurrent_unordered_map<Item, Item, Hash, Equal, On<Entry>>,
                 tbb::concurrent_unordered_multimap<Item, Item, Hash, Equal, On<Entry>>>();

    Resource resource{home};
    tbb::concurrent_set<long double, std::less<>, std::pmr::polymorphic_allocator<long double>> set{
        &resource};
    for (int number = 0; number != count; ++number) {
        home.copy("odd.");
        EXPECT_EQ(address_of(&*set.insert(number).first) % alignof(long double), 0);
    }
}
#endif

}  // namespace
}  // namespace varena::test
