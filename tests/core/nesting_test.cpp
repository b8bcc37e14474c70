// Which allocator an element ends up with, in every way of building one.

#include <deque>
#include <future>
#include <map>
#include <queue>
#include <scoped_allocator>

#include <varena/core/linear_allocator.hpp>
#include <varena/core/page_allocator.hpp>
#include <varena/core/scope_stack.hpp>
#include <varena/core/vector.hpp>
#include <varena/threading/frame_arenas.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

template <detail::ObjectOrVoid T>
using On = StdAllocator<T, LinearAllocator>;
template <detail::Object T>
using Ours = Vector<T, LinearAllocator>;
template <detail::Object T>
using Standard = std::vector<T, On<T>>;
using Text = std::basic_string<char, std::char_traits<char>, On<char>>;

constexpr const char* words = "long enough not to fit into the string itself";

class Nesting : public testing::Test {
protected:
    bool at_home(const Text& copy) const { return home.owns(copy.data()) && copy == words; }

    /// Leaves so much room at home.
    void fill_home(std::size_t room) {
        static_cast<void>(home.allocate(home_memory.size() - home.stats().used - room, 1));
    }

    Buffer home_memory{64_KiB};
    Buffer away_memory{64_KiB};
    LinearAllocator home{home_memory};
    LinearAllocator away{away_memory};
    Text text{words, away};
};

template <class Container>
class InEachVector : public Nesting {};
using Tables = testing::Types<Ours<Ours<Text>>, Standard<Standard<Text>>, Ours<Standard<Text>>>;
TYPED_TEST_SUITE(InEachVector, Tables, );

TYPED_TEST(InEachVector, CopiesMovesAssignmentsAndRangesGoDeep) {
    TypeParam source{this->away};
    source.emplace_back(2, this->text);
    const auto expect_home = [&](const TypeParam& table) {
        EXPECT_TRUE(this->home.owns(table.at(0).data()) && this->at_home(table.at(0).at(1)));
    };
    expect_home(TypeParam{source, this->home});
    expect_home(TypeParam{TypeParam{source}, this->home});
    expect_home(TypeParam{source.begin(), source.end(), this->home});
    expect_home(TypeParam(3, source[0], this->home));
    expect_home(TypeParam{this->home} = source);
    expect_home(TypeParam(4, this->home) = TypeParam{source});

    TypeParam grown(1, this->home);
    grown.insert(grown.begin(), source.begin(), source.end());
    grown.reserve(100);
    expect_home(grown);
    grown.back().emplace_back(words);
    EXPECT_TRUE(this->at_home(grown.back().back()));

    ScopeStack scope{this->home};
    expect_home(*scope.template make<TypeParam>(source));
    expect_home(*scope.template make<TypeParam>(std::move(source)));
}

TEST_F(Nesting, GoesThroughPairsAndTuples) {
    std::map<Text, Text, std::less<>, On<std::pair<const Text, Text>>> map{home};
    const auto expect_home = [&] {
        EXPECT_TRUE(at_home(map.begin()->first) && at_home(map.begin()->second));
        map.clear();
    };
    map[text] = text;
    expect_home();
    map.emplace(words, text);
    expect_home();
    map.insert(std::pair{text, text});
    expect_home();
    map.try_emplace(text, words, std::strlen(words));
    expect_home();

    int number = 0;
    using Deep = std::tuple<int&, std::pair<std::tuple<Text>, const Text>, std::unique_ptr<int>>;
    Ours<Deep> deep{home};
    deep.push_back(Deep{number, std::pair{std::tuple{text}, text}, std::make_unique<int>(7)});
    const auto& [reference, pair, owner] = deep[0];
    EXPECT_TRUE(at_home(std::get<0>(pair.first)) && at_home(pair.second));
    EXPECT_TRUE(&reference == &number && *owner == 7);

    Standard<std::tuple<int, Text>> empty(1, home);
    EXPECT_TRUE(at_home(std::get<1>(empty[0]) = words) && std::get<0>(empty[0]) == 0);
}

struct Declared {
    using allocator_type = On<void>;
    Declared(std::allocator_arg_t /*tag*/, const allocator_type& in) : name(in) {}
    Declared(std::allocator_arg_t /*tag*/, const allocator_type& in, const Declared& other)
        : name(other.name, in) {}
    Text name;
};
struct Alias : Text {
    using Text::Text;
};

TEST_F(Nesting, ReachesStructsThatDeclareItAndAdaptors) {
    Ours<Declared> structs(1, away);
    structs[0].name = words;
    EXPECT_TRUE(at_home(Ours<Declared>{structs, home}[0].name));

    Ours<Alias> aliases{home};
    aliases.push_back(Alias{words, away});
    EXPECT_TRUE(at_home(aliases[0]));

    Standard<std::queue<Text, std::deque<Text, On<Text>>>> queues(1, home);
    queues[0].push(text);
    EXPECT_TRUE(at_home(queues[0].front()));
}

struct Undeclared {
    Text name;
};
struct HalfDeclared {
    using allocator_type = On<void>;
    explicit HalfDeclared(int from) : number(from) {}
    int number;
};
struct Extended : Text {
    using Text::Text;
    int number = 0;
};

TEST_F(Nesting, WhatNamesAnAllocatorOrTakesNoneIsBuiltAsItIs) {
    Standard<Text> standard{home};
    EXPECT_TRUE(away.owns(standard.emplace_back(words, away).data()));
    Ours<Ours<int>> ours{home};
    EXPECT_EQ(&ours.emplace_back(away).allocator(), &away);
    EXPECT_TRUE(home.owns(Ours<Undeclared>{home, {{text}}}[0].name.data()));
    EXPECT_EQ(Standard<HalfDeclared>(2, HalfDeclared{7}, home)[1].number, 7);

    Extended extended{words, away};
    extended.number = 7;
    EXPECT_EQ(Standard<Extended>(1, extended, home)[0].number, 7);

    Standard<Standard<std::atomic<int>>> pinned{home};
    for (int row = 0; row != 3; ++row) pinned.emplace_back(5, away);
    EXPECT_EQ(pinned[0].size(), 5);

    Ours<std::promise<int>> promises(1, home);
    const std::size_t used = home.stats().used;
    promises.clear();
    promises.emplace_back();
    EXPECT_EQ(home.stats().used, used);
}

struct Padded {
    using allocator_type = On<void>;
    explicit Padded(const allocator_type& in) : name(in) {}
    Padded(const Padded& other, const allocator_type& in) : name(other.name, in), id(other.id) {}
    Text name;
    int id = 0;
};
struct Tagged : Padded {
    using Padded::Padded;
    int tag = 0;
};
struct Row : Ours<int> {
    using Ours<int>::Vector;
    Row(int number, LinearAllocator* in) : Vector(*in), id(number) {}
    explicit Row(std::size_t number) : Row(static_cast<int>(number), usual) {}
    static inline LinearAllocator* usual = nullptr;
    int id = 0;
};
struct Fixed {
    const int number;
};

TEST_F(Nesting, AnInheritedConstructorLosesNoMemberAndHidesNoOther) {
    Tagged tagged{away};
    tagged.tag = 7;
    EXPECT_EQ(Ours<Tagged>(1, tagged, home)[0].tag, 7);
    Row::usual = &away;
    EXPECT_EQ(Ours<Row>{home}.emplace_back(std::size_t{5}).id, 5);
}

TEST_F(Nesting, ElementsNeedNoAssignment) {
    Ours<std::pair<int, Standard<Fixed>>> pairs{home};
    pairs.emplace_back(1, Standard<Fixed>(1, Fixed{7}, away));
    Ours<std::pair<int, Standard<Fixed>>> back{away};
    back = std::move(pairs);
    EXPECT_EQ(back[0].second[0].number, 7);
}

TEST_F(Nesting, AnAssignmentThatFitsTakesNoRoom) {
    const Ours<Text> source(100, Text{"short", away}, away);
    Ours<Text> target(100, home);
    const std::size_t used = home.stats().used;
    target = source;
    EXPECT_EQ(home.stats().used, used);
    EXPECT_TRUE(target == source);
}

TEST_F(Nesting, AnArgumentIsKeptWhenTheCopyOfAnOldElementIsRefused) {
    using Queue = std::deque<int, On<int>>;  // Its move allocates, so a vector grows by copies.
    for (std::size_t room = 0; room < 2500; room += 100) {
        home.reset();
        Ours<Queue> queues(2, home);
        Queue queue({1, 2, 3}, home);
        fill_home(room);
        try {
            queues.push_back(std::move(queue));
        } catch (const OutOfMemory&) {
            EXPECT_EQ(queue.size(), 3) << room;  // NOLINT(bugprone-use-after-move)
        }
    }
}

TEST_F(Nesting, AScopedAllocatorAdaptorStillWorks) {
    std::vector<Ours<Text>, std::scoped_allocator_adaptor<On<Ours<Text>>>> table{On<int>{home}};
    table.push_back(Ours<Text>{away, {text}});
    table.emplace_back(away);
    EXPECT_TRUE(at_home(table[0][0]));
    EXPECT_EQ(&table[1].allocator(), &away);
}

TEST_F(Nesting, MakeGivesTheAllocatorThatALocalOrASiteStandsFor) {
    FrameArenas here;
    FrameArenas there;
    const Vector<int, FrameArenas> framed{there, {1}};
    EXPECT_EQ(&(here.local().make<Vector<int, FrameArenas>>(framed)->allocator()), &here);

    const Buffer buffer{64_KiB};
    PageAllocator heap{buffer};
    auto* made = heap.here().make<Vector<int, PageAllocator>>(3);
    EXPECT_TRUE(heap.owns(made->data()));
    heap.destroy(made);
}

TEST_F(Nesting, ARefusalOfAnInnerBlockMovesBackWhatWasMoved) {
    using Owners = Ours<std::unique_ptr<int>>;
    Ours<Owners> source(3, away);
    for (Owners& row : source) row.resize(20), row[0] = std::make_unique<int>(7);
    std::pair<std::unique_ptr<int>, Text> pair{std::make_unique<int>(7),
                                               text + text + text + text + text + text};
    std::tuple<Owners, Owners> tuple{Owners(20, away), Owners(20, away)};
    std::get<0>(tuple)[0] = std::make_unique<int>(7);

    Ours<Owners> table(1, home);
    Ours<decltype(pair)> pairs{home};
    Ours<decltype(tuple)> tuples{home};
    table.reserve(4);
    pairs.reserve(1);
    tuples.reserve(1);
    fill_home(300);  // For one row, and not for two.
    const Marker marker = home.marker();
    const auto refused = [&](auto call) {
        EXPECT_THROW(call(), OutOfMemory);
        home.rewind(marker);
    };
    refused([&] { table = std::move(source); });
    refused([&] { return Ours<Owners>{std::move(source), home}; });
    refused([&] {
        table.insert(table.begin(), std::move_iterator{source.begin()},
                     std::move_iterator{source.end()});
    });
    refused([&] { tuples.push_back(std::move(tuple)); });
    fill_home(100);
    refused([&] { pairs.push_back(std::move(pair)); });

    EXPECT_EQ(table.size() + pairs.size() + tuples.size(), 1);
    EXPECT_EQ(std::ranges::count_if(source, [](Owners& row) { return *row.at(0) == 7; }), 3);
    EXPECT_TRUE(pair.first != nullptr && std::get<0>(tuple).at(0) != nullptr);
}

TEST_F(Nesting, ARefusedElementUndoesTheGrowthThatItCaused) {
    Ours<Text> texts(1, home);
    const std::size_t used = home.stats().used;
    const Text huge(63_KiB, 'x', away);
    EXPECT_THROW(texts.resize(100, huge), OutOfMemory);
    EXPECT_EQ(texts.capacity(), 1);
    EXPECT_EQ(home.stats().used, used);
}

}  // namespace
}  // namespace varena::test
