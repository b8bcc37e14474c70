#include <varena/threading/scratch_containers.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

constexpr const char* long_text = "a text that is too long to lie in the string itself";

TEST(ScratchAliases, EachIsMadeFromAScratchAndKeepsItsElementsThere) {
    Scratch scratch;
    const auto expect_home = [&](auto container) {
        container.insert(container.end(), long_text);
        EXPECT_TRUE(scratch.owns(&*container.begin()) && scratch.owns(container.begin()->data()));
    };
    expect_home(ScratchDeque<ScratchString>{scratch});
    expect_home(ScratchList<ScratchString>{scratch});
    expect_home(ScratchSet<ScratchString>{scratch});
    expect_home(ScratchUnorderedSet<ScratchString>{scratch});
}

TEST(ScratchAliases, AKeyCanBeALiteralAndIsFoundByAnyStringOrView) {
    Scratch scratch;
    const auto expect_found = [&](auto map) {
        map[long_text].push_back(1);
        EXPECT_TRUE(scratch.owns(map.begin()->first.data()) &&
                    scratch.owns(map.begin()->second.data()));
        const std::size_t used = scratch.stats().used;
        EXPECT_TRUE(map.contains(long_text) && map.contains(std::string{long_text}));
        EXPECT_EQ(map.find(std::string_view{long_text}), map.begin());
        EXPECT_EQ(map.count(std::string_view{long_text, 20}), 0);
        EXPECT_EQ(scratch.stats().used, used);
    };
    expect_found(ScratchMap<ScratchString, ScratchVector<int>>{scratch});
    expect_found(ScratchUnorderedMap<ScratchString, ScratchVector<int>>{scratch});
}

TEST(ScratchAliases, AStringHasTheHashOfItsViewAndItsPartsAreOnTheHeap) {
    Scratch scratch;
    const ScratchString text{long_text, scratch};
    EXPECT_EQ(std::hash<ScratchString>{}(text), std::hash<std::string_view>{}(long_text));
    const ScratchString part = text.substr(2) + "!";
    EXPECT_FALSE(scratch.owns(part.data()));
    EXPECT_EQ(std::string_view{part}, std::string{long_text + 2} + "!");
}

}  // namespace
}  // namespace varena::test
