// Containers in a shared arena: their elements, and the table in docs/containers.md.

#include "threading/shared/containers.hpp"

#include <csignal>
#include <deque>
#include <forward_list>
#include <unordered_map>
#include <unordered_set>

#include <boost/container/deque.hpp>
#include <boost/container/flat_map.hpp>
#include <boost/container/flat_set.hpp>
#include <boost/container/list.hpp>
#include <boost/container/set.hpp>
#include <boost/container/slist.hpp>
#include <boost/container/small_vector.hpp>
#include <boost/container/stable_vector.hpp>
#include <boost/unordered_map.hpp>
#include <boost/unordered_set.hpp>
#include <sys/resource.h>

#include <varena/core/vector.hpp>

#include "support/shared.hpp"

namespace varena::test {
namespace {

namespace bc = boost::container;
using In = SharedAllocator<int>;
using InPairs = SharedAllocator<std::pair<const int, int>>;
using InFlatPairs = SharedAllocator<std::pair<int, int>>;
using Less = std::less<int>;
using Hash = std::hash<int>;
using Equal = std::equal_to<int>;

template <detail::Object Container>
void add(Container& container, int from, int to) {
    for (int number = from; number != to; ++number) {
        if constexpr (requires { typename Container::mapped_type; }) {
            container.emplace(number, number);
        } else if constexpr (requires { container.push_front(number); }) {
            container.push_front(number);
        } else {
            container.insert(container.end(), static_cast<typename Container::value_type>(number));
        }
    }
}

/// Builds it in one mapping, and goes on in another after the first is gone.
template <detail::Object Container>
bool survives_another_address() {
    return passes_in_child([] {
        const rlimit no_core{0, 0};
        setrlimit(RLIMIT_CORE, &no_core);
        std::signal(SIGSEGV, SIG_DFL);
        std::optional first = SharedArena::create_anonymous({.capacity = 16_MiB});
        SharedArena second = SharedArena::from_fd(first->fd());
        {
            Region region = first->make_region();
            auto* built = region.make<Container>();
            add(*built, 0, 100);
            region.publish("it", static_cast<void*>(built));
        }
        first.reset();
        const Region region = second.find("it").value();
        Container& container = *region.root<Container>();
        add(container, 100, 1000);
        EXPECT_EQ(std::distance(container.begin(), container.end()), 1000);
    });
}

template <detail::Object... Containers>
std::vector<bool> survivors() {
    return {survives_another_address<Containers>()...};
}

using Working = std::tuple<
    Ints, Text, bc::stable_vector<int, In>, bc::small_vector<int, 4, In>, bc::deque<int, In>,
    bc::list<int, In>, bc::slist<int, In>, bc::set<int, Less, In>, bc::multiset<int, Less, In>,
    Map<int, int>, bc::multimap<int, int, Less, InPairs>, bc::flat_set<int, Less, In>,
    bc::flat_multiset<int, Less, In>, bc::flat_map<int, int, Less, InFlatPairs>,
    bc::flat_multimap<int, int, Less, InFlatPairs>, boost::unordered_set<int, Hash, Equal, In>,
    boost::unordered_map<int, int, Hash, Equal, InPairs>, std::vector<int, In>,
    std::deque<int, In>>;

TEST_F(Forking, TheseContainersMayLiveInAnArena) {
    []<class... Each>(std::tuple<Each...>*) {
        EXPECT_THAT(survivors<Each...>(), testing::Each(true));
    }(static_cast<Working*>(nullptr));
}

/// It has no constructor that takes an allocator.
template <detail::Object Container>
struct Plain {  // NOLINT(bugprone-exception-escape): as Boost declares its containers' moves
    int version;
    std::optional<Container> inside;
};

/// Whether a copy of a struct lies in the next version, and takes nothing in the last.
template <detail::Object Container>
bool is_copied_whole() {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 16_MiB});
    Region last = arena.make_region();
    Region next = arena.make_region();
    auto* built = last.make<Container>();
    add(*built, 0, 100);
    const auto& old = *last.make<Plain<Container>>(1, *built);
    const std::size_t used = last.stats().used;
    const auto& copy = *next.make<Plain<Container>>(old);
    return last.stats().used == used && next.owns(&*copy.inside->begin()) && *copy.inside == *built;
}

TEST(SharedCopies, OfEachContainerInAPlainStructGoToTheRegionThatMakesIt) {
    []<class... Each>(std::tuple<Each...>*) {
        EXPECT_THAT((std::vector<bool>{is_copied_whole<Each>()...}), testing::Each(true));
    }(static_cast<Working*>(nullptr));
}

TEST(SharedCopies, OfPlainElementsGoToTheirContainersRegionAndLaterOnesStay) {
    using Config = Plain<Ints>;
    SharedArena arena = SharedArena::create_anonymous({.capacity = 16_MiB});
    Region last = arena.make_region();
    Region next = arena.make_region();
    const Config old{1, Ints(100U, 80, last.allocator())};
    const auto is_in_next = [&](const Config& each) { return next.owns(each.inside->data()); };

    auto& many = *next.make<bc::vector<Config, SharedAllocator<Config>>>(2U, old);
    many.push_back(old);
    many.insert(many.begin() + 1, 2, old);
    EXPECT_TRUE(std::ranges::all_of(many, is_in_next));
    auto& standard = *next.make<std::deque<Config, SharedAllocator<Config>>>();
    EXPECT_TRUE(is_in_next(standard.emplace_back(old)));
    auto& table = *next.make<Map<int, Config>>();
    EXPECT_TRUE(is_in_next(table.try_emplace(1, old).first->second));
    EXPECT_TRUE(is_in_next(table.emplace(2, old).first->second));

    struct Refusing {
        explicit Refusing(const Config& from) : copy(from) { throw std::runtime_error("no"); }
        Config copy;
    };
    EXPECT_THROW(next.make<Refusing>(old), std::runtime_error);
    EXPECT_TRUE(last.owns(Config{old}.inside->data()));
}

TEST(SharedAllocator, WhoseRegionHasEndedFreesNothing) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 16_MiB});
    for (const std::size_t count : {100U, 100'000U}) {
        Region region = arena.make_region();
        std::optional<Ints> named{std::in_place, count, region.allocator()};
        std::optional<Ints> outliving = named;
        region.publish("kept");
        region.release();
        const std::size_t both = arena.stats().used;
        named.reset();
        EXPECT_EQ(arena.stats().used, both / 2);

        arena.unpublish("kept");
        Region successor = arena.make_region();
        while (!successor.owns(outliving->data())) successor.make_array<int>(count);
        const std::size_t used = arena.stats().used;
        outliving.reset();
        EXPECT_EQ(arena.stats().used, used);
    }
}

TEST_F(Forking, TheseContainersKeepRawPointers) {
    EXPECT_THAT(
        (survivors<std::vector<bool, SharedAllocator<bool>>, std::forward_list<int, In>,
                   std::unordered_set<int, Hash, Equal, In>,
                   std::unordered_map<int, int, Hash, Equal, InPairs>, Vector<int, Region>>()),
        testing::Each(false));
}

using Lines = bc::vector<Text, SharedAllocator<Text>>;
using Flat = bc::flat_map<Text, Lines, std::less<>, SharedAllocator<std::pair<Text, Lines>>>;

template <class Table>
class SharedElements : public testing::Test {};
using Tables = testing::Types<Map<Text, Lines>, Flat>;
TYPED_TEST_SUITE(SharedElements, Tables, );

TYPED_TEST(SharedElements, ANewVersionKeepsNothingInTheLast) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 16_MiB});
    Region last = arena.make_region();
    Region next = arena.make_region();
    const std::string words(100, 'x');
    const Text key{words.c_str(), last.allocator()};
    auto& old = *last.make<TypeParam>();
    old.try_emplace(key, last.allocator()).first->second.emplace_back(words.c_str());

    const auto expect_in_next = [&](const TypeParam& table) {
        const auto& [name, lines] = *table.begin();
        EXPECT_TRUE(next.owns(name.data()) && next.owns(lines.data()) &&
                    next.owns(lines.at(0).data()));
        EXPECT_TRUE(name == key && lines.at(0) == key);
    };
    expect_in_next(*next.make<TypeParam>(old));
    expect_in_next(*next.make<TypeParam>(old, next.allocator()));
    expect_in_next(*next.make<TypeParam>(TypeParam{old}));
    expect_in_next(*next.make<TypeParam>() = old);
    expect_in_next(*next.make<TypeParam>() = TypeParam{old});
    auto& inserted = *next.make<TypeParam>();
    inserted.insert(old.begin(), old.end());
    expect_in_next(inserted);
    auto& indexed = *next.make<TypeParam>();
    if constexpr (std::same_as<TypeParam, Flat>) {
        indexed.emplace(key, old.at(key));
    } else {
        indexed[key].push_back(key);
    }
    expect_in_next(indexed);
}

TEST(DerivedSharedTable, KeepsNothingInTheLastVersionEither) {
    struct Table : Map<int, Text> {
        using map::map;
    };
    SharedArena arena = SharedArena::create_anonymous(tiny);
    const Region last = arena.make_region();
    Region next = arena.make_region();
    Table old{last.allocator()};
    old.try_emplace(1, 100U, 'x');
    const Table& copy = *next.make<Table>(old);
    EXPECT_TRUE(next.owns(&copy.at(1)) && next.owns(copy.at(1).data()) && copy == old);
}

TEST(SharedAllocator, ComparesAcrossTypes) {
    SharedArena arena = SharedArena::create_anonymous(tiny);
    const Region one = arena.make_region();
    EXPECT_TRUE(one.allocator<int>() == one.allocator<char>());
    EXPECT_TRUE(one.allocator<int>() != arena.make_region().allocator());
}

}  // namespace
}  // namespace varena::test
