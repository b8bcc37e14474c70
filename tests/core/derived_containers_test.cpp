// A class that is derived from a container inherits its `allocator_type`, but need not have the
// constructors that go with one.

#include <list>
#include <map>
#include <scoped_allocator>

#include <boost/container/scoped_allocator.hpp>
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

}  // namespace
}  // namespace varena::test
