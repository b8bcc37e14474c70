// Which types may be published or sent, and which may be read from a root.

#include <deque>
#include <list>
#include <map>
#include <memory_resource>
#include <variant>

#include <boost/container/small_vector.hpp>
#include <boost/container/static_vector.hpp>
#include <boost/unordered_map.hpp>

#include <varena/core/vector.hpp>
#include <varena/threading/shared_queue.hpp>

#include "containers.hpp"
#include "support/shared.hpp"

namespace varena::test {
namespace {

using detail::shared::Flaw;
using detail::shared::has_flaw;

template <Flaw Which, class... Each>
constexpr bool all_have = (has_flaw<Which, Each>() && ...);
template <class... Each>
constexpr bool none_is_flawed =
    !((has_flaw<Flaw::virtual_class, Each>() || has_flaw<Flaw::raw_allocator, Each>() ||
       has_flaw<Flaw::raw_links, Each>()) ||
      ...);

template <detail::Object T>
using Many = boost::container::vector<T, SharedAllocator<T>>;

template <detail::Object First, detail::Object Second>
struct With {
    int id;
    First first;
    Second second;
};

struct Shape {
    virtual ~Shape() = default;
};
struct Wrapper {
    std::string only;
};
struct Derived : std::string {};
struct Tree {
    Text label;
    boost::container::vector<Tree, SharedAllocator<Tree>> children;
};
struct TakesAnything {
    template <class Anything>
        requires(!std::same_as<Anything, TakesAnything>)
    TakesAnything(Anything /*ignored*/) {}
    std::optional<Ints> numbers;
};
using InPairs = SharedAllocator<std::pair<const int, int>>;
using Hashed = std::unordered_map<int, int, std::hash<int>, std::equal_to<>, InPairs>;

static_assert(all_have<Flaw::virtual_class, Shape, const Shape[2], Many<Shape>, With<Ints, Shape>>);
static_assert(
    all_have<Flaw::raw_allocator, std::string, Derived, std::vector<int>, std::list<int>,
             std::pmr::map<int, int>, Vector<int, Region>, boost::container::vector<int>,
             Many<std::string>, Map<int, std::string>, std::optional<std::string>,
             std::variant<int, std::string>, std::array<std::string, 99>,
             std::tuple<int, std::pair<int, std::string>>, With<std::string, Ints>,
             With<char[256], std::string>, With<std::string, char[8]>, Wrapper,
             With<Ints, std::optional<std::string>>, With<Ints, With<int, std::vector<int>>>>);
static_assert(
    all_have<Flaw::raw_links, std::vector<bool, SharedAllocator<bool>>,
             std::forward_list<int, SharedAllocator<int>>, Hashed, Many<Hashed>,
             std::unordered_multiset<int, std::hash<int>, std::equal_to<>, SharedAllocator<int>>,
             With<Ints, Hashed>>);
static_assert(
    none_is_flawed<int, char[9], std::atomic<int>, Ints, Text, Tree, Map<Text, Many<Tree>>,
                   std::deque<int, SharedAllocator<int>>, SharedPointer<Tree>,
                   boost::unordered_map<int, int, std::hash<int>, std::equal_to<>, InPairs>,
                   boost::container::static_vector<Text, 4>,
                   boost::container::small_vector<int, 4, SharedAllocator<int>>,
                   With<std::optional<Ints>, std::variant<int, Text>>, With<Ints, TakesAnything>,
                   With<std::atomic<int>, Ints>, With<Ints, char[1000]>,
                   With<char[1000], std::vector<Text, SharedAllocator<Text>>>,
                   With<std::vector<Text, SharedAllocator<Text>>, With<Ints, Text>>,
                   With<Ints, std::array<Text, 2>>, With<Ints, Ints[2]>>);

struct Before {
    long requests;
};
struct After {
    long requests;
    long errors;
};
struct Opaque;

class Roots : public testing::Test {
protected:
    SharedArena arena = SharedArena::create_anonymous();
    SharedArena other = SharedArena::from_fd(arena.fd());
    Region draft = arena.make_region();
};

TEST_F(Roots, AreNoLargerThanTheClassThatWasPublishedThoughItsBlockIs) {
    draft.publish("a", draft.make<Before>(1));
    draft.try_publish("b", draft.make<Before>(1));
    draft.publish("c");
    draft.try_publish("c", draft.make<const Before>(1), arena.find("c").value());
    for (const Region& seen : {draft, *other.find("a"), *other.find("b"), *other.find("c")}) {
        EXPECT_EQ(seen.root<Before>()->requests, 1);
        EXPECT_EQ(*seen.root<char>(), 1);
        EXPECT_THAT(
            message_of<std::invalid_argument>([&] { static_cast<void>(seen.root<After>()); }),
            HasSubstr("has 8 bytes, but the type needs 16"));
    }
}

TEST_F(Roots, OfNoClassReachToTheEndOfTheirBlock) {
    long* four = draft.make_array<long>(4).data();
    draft.publish("array", four + 2);
    draft.publish("cast", static_cast<void*>(draft.make<Before>()));
    draft.publish("opaque", static_cast<Opaque*>(draft.allocate(16)));
    for (const char* key : {"array", "cast", "opaque"}) {
        const Region seen = other.find(key).value();
        EXPECT_EQ(seen.root<After>(), static_cast<void*>(seen.root<Opaque>()));
        EXPECT_THROW(static_cast<void>((seen.root<std::array<char, 17>>())), std::invalid_argument);
    }
    draft.publish("none");
    EXPECT_EQ(draft.root<After>(), nullptr);
}

TEST_F(Roots, OfAClassTooLargeToNoteAreCheckedAgainstTheirBlock) {
    using Huge = std::array<char, 5_MiB>;
    draft.publish("huge", static_cast<Huge*>(draft.allocate(sizeof(Huge))));
    const Region seen = other.find("huge").value();
    EXPECT_EQ(other.offset_of(seen.root<Huge>()), arena.offset_of(draft.root()));
    EXPECT_THROW(static_cast<void>((seen.root<std::array<char, 6_MiB>>())), std::invalid_argument);
}

TEST_F(Roots, OfASentRegionKeepTheirClassInTheMessageAndInItsRegion) {
    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs");
    jobs.send(draft, draft.make<Before>(1));
    const Message job = jobs.receive().value();
    const Region whole = job.region().value();
    EXPECT_EQ(job.as<Before>(), whole.root<Before>());
    EXPECT_THROW(static_cast<void>(job.as<After>()), std::invalid_argument);
    EXPECT_THROW(static_cast<void>(whole.root<After>()), std::invalid_argument);
}

}  // namespace
}  // namespace varena::test
