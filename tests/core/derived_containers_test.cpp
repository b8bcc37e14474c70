// A class that is derived from a container inherits its `allocator_type`, but need not have the
// constructors that go with one.

#include <list>
#include <map>
#include <scoped_allocator>

#include <boost/container/scoped_allocator.hpp>
#include <boost/container/set.hpp>
#include <boost/container/vector.hpp>

#include <varena/core/linear_allocator.hpp>
#include <varena/core/vector.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

template <detail::ObjectOrVoid T>
using On = StdAllocator<T, LinearAllocator>;
using Ints = Vector<int, LinearAllocator>;
using StandardInts = std::vector<int, On<int>>;

struct OwnConstructor : Ints {
    explicit OwnConstructor(LinearAllocator& in) : Vector(in) {}
    int id = 0;
};
struct Inheriting : Ints {
    using Ints::Vector;
    int id = 0;
};
template <std::ranges::range Base>
struct Forwarding : Base {
    template <class... Args>
    explicit Forwarding(Args&&... args) : Base(std::forward<Args>(args)...) {}
    int id = 0;
};
struct DerivedTwice : OwnConstructor {
    using OwnConstructor::OwnConstructor;
};

class DerivedContainers : public testing::Test {
protected:
    template <detail::Object Table>
    void expect_rows_stay_whole(Table table) {
        for (int id = 0; id != 100; ++id) {
            auto& row = table.emplace_back(away);
            row.id = id;
            row.push_back(id);
        }
        for (int id = 0; const auto& row : table) {
            EXPECT_EQ(row.id, id);
            EXPECT_THAT(row, ElementsAre(id++));
            EXPECT_TRUE(away.owns(row.data()));
        }
    }

    Buffer home_memory{1_MiB};
    Buffer away_memory{1_MiB};
    LinearAllocator home{home_memory};
    LinearAllocator away{away_memory};
};

template <std::derived_from<Ints> Row>
class DerivedFromVector : public DerivedContainers {};
using Rows = testing::Types<OwnConstructor, Inheriting, Forwarding<Ints>, DerivedTwice>;
TYPED_TEST_SUITE(DerivedFromVector, Rows, );

TYPED_TEST(DerivedFromVector, IsBuiltAsItIsWithAnyAdaptorOrNone) {
    using Row = TypeParam;
    const On<Row> in{this->home};
    this->expect_rows_stay_whole(Vector<Row, LinearAllocator>{in});
    this->expect_rows_stay_whole(std::vector<Row, On<Row>>{in});
    this->expect_rows_stay_whole(std::vector<Row, std::scoped_allocator_adaptor<On<Row>>>{in});
    this->expect_rows_stay_whole(
        boost::container::vector<Row, boost::container::scoped_allocator_adaptor<On<Row>>>{in});
    EXPECT_EQ(&std::make_obj_using_allocator<Row>(in, this->away).allocator(), &this->away);

    using Entry = std::pair<const int, Row>;
    std::map<int, Row, std::less<>, std::scoped_allocator_adaptor<On<Entry>>> map{in};
    EXPECT_EQ(&map.try_emplace(1, this->away).first->second.allocator(), &this->away);
}

TEST_F(DerivedContainers, OneThatForwardsAllToAStandardContainerIsBuiltAsItIs) {
    using Row = Forwarding<StandardInts>;
    expect_rows_stay_whole(std::vector<Row, On<Row>>{home});
}

struct Aware : Ints {
    explicit Aware(const allocator_type& in) : Vector(in) {}
    Aware(Aware&& other, const allocator_type& in) : Vector(std::move(other), in) {}
};

TEST_F(DerivedContainers, OneWithConstructorsForAnAllocatorGetsTheInnerOne) {
    using Adaptor = std::scoped_allocator_adaptor<On<Aware>, On<int>>;
    std::list<Aware, Adaptor> rows{Adaptor{home, away}};
    EXPECT_EQ(&rows.emplace_back().allocator(), &away);
}

struct Plain : Ints {
    using Ints::Vector;
};

TEST_F(DerivedContainers, OneThatAddsNothingStillTakesItsContainersAllocator) {
    Vector<Plain, LinearAllocator> rows{home};
    EXPECT_EQ(&rows.emplace_back().allocator(), &home);
    EXPECT_EQ(&rows.emplace_back(Plain{away, {1}}).allocator(), &home);
}

template <std::ranges::range Base>
struct Counted : Base {
    using Base::Base;
    Counted(const Counted& other) : Base(other) { ++copies; }
    Counted(Counted&& other) noexcept = default;
    static inline int copies = 0;
};

TEST_F(DerivedContainers, ItsOwnCopyConstructorRunsAndTheCopyStillComesHome) {
    const auto expect_both = [&]<std::ranges::range Base>(const Counted<Base>& row) {
        Vector<Counted<Base>, LinearAllocator> rows{home};
        for (int turn = 0; turn != 100; ++turn) rows.push_back(row);
        EXPECT_EQ(Counted<Base>::copies, 100);
        EXPECT_TRUE(home.owns(&*rows[0].begin()) && std::ranges::equal(rows[0], row));
    };
    expect_both(Counted<Ints>(3, 7, away));
    expect_both(Counted<StandardInts>(3, 7, away));
    using Set = boost::container::set<int, std::less<>, On<int>>;
    expect_both(Counted<Set>({1, 2, 3}, On<int>{away}));
}

TEST_F(DerivedContainers, OneThatIsRefusedKeepsItsElements) {
    Vector<Plain, LinearAllocator> rows{home};
    rows.reserve(1);
    static_cast<void>(home.allocate(home_memory.size() - home.stats().used, 1));
    Plain row{away, {1, 2}};
    EXPECT_THROW(rows.push_back(std::move(row)), OutOfMemory);
    EXPECT_THAT(row, ElementsAre(1, 2));  // NOLINT(bugprone-use-after-move)
}

struct FromRange : Ints {
    explicit FromRange(LinearAllocator* in) : Vector(*in) {}
    template <class Range>
    FromRange(LinearAllocator* in, const Range& values) : Vector(*in) {
        append(values);
    }
};

TEST_F(DerivedContainers, TheAllocatorIsNotPassedForAnotherArgument) {
    Vector<FromRange, LinearAllocator> rows{home};
    EXPECT_TRUE(rows.emplace_back(&away).empty());
}

// NOLINTBEGIN(bugprone-exception-escape): a move assignment between allocators may throw.
struct Tree : Vector<Tree, LinearAllocator> {
    using Vector::Vector;
    friend bool operator<(const Tree& a, const Tree& b) { return a.size() > b.size(); }
};
struct Trie : Vector<std::pair<char, Trie>, LinearAllocator> {
    using Vector::Vector;
};
// NOLINTEND(bugprone-exception-escape)

TEST_F(DerivedContainers, OneMayContainItselfAndHaveItsOwnOrder) {
    Tree tree{home};
    const Tree leaf{away};
    tree.push_back(leaf);
    Tree copy = tree;
    copy = std::move(tree);
    EXPECT_EQ(copy.at(0).get_allocator(), copy.get_allocator());
    EXPECT_TRUE(copy < leaf && std::tie(copy) < std::tie(leaf));

    Trie trie{home};
    trie.emplace_back('a', Trie{away});
    EXPECT_EQ(&trie.at(0).second.allocator(), &home);
}

struct Ranked {
    int rank;
    [[maybe_unused]] friend auto operator<=>(const Ranked&, const Ranked&) = default;
};
template <Allocator A>
bool operator<(const Vector<Ranked, A>& a, const Vector<Ranked, A>& b) {
    return a.size() < b.size();
}

struct Undefined {
    static const int value = 7;
};

struct Joined {
    Joined(int only) : sum(only) {}
    Joined(const Joined& a, const Joined& b) : sum(a.sum + b.sum) {}
    int sum;
};

TEST_F(DerivedContainers, TheCallsOfRelease1KeepTheirMeaning) {
    EXPECT_TRUE((Vector<Ranked, LinearAllocator>{home, {{9}}} <
                 Vector<Ranked, LinearAllocator>{home, {{1}, {2}}}));

    Vector<Joined, LinearAllocator> joined{home};
    const Joined two = 2;
    EXPECT_EQ(joined.insert(joined.end(), {two, two})->sum, 4);

    Ints numbers{home};
    numbers.resize(1, Undefined::value);
    numbers.insert(numbers.end(), Undefined::value);
    EXPECT_THAT(numbers, ElementsAre(7, 7));

    std::vector<Ints, std::scoped_allocator_adaptor<On<Ints>>> table{On<int>{home}};
    EXPECT_EQ(&table.emplace_back(std::ref(away)).allocator(), &away);
}

}  // namespace
}  // namespace varena::test
