// Other people's containers on a Scratch.

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>
#include <nlohmann/json.hpp>

#include <varena/threading/scratch_containers.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

template <detail::Object Key, detail::Object Value>
using FlatMap = absl::flat_hash_map<Key, Value, absl::Hash<Key>, std::equal_to<>,
                                    ScratchAllocator<std::pair<const Key, Value>>>;

TEST(Abseil, AFlatTableGrowsOnAScratchAndItsCopyOutlivesThat) {
    std::optional<FlatMap<ScratchString, ScratchVector<int>>> copy;
    const auto key = [](int number) {
        return ScratchString(30, 'x').append(std::to_string(number));
    };
    {
        Scratch scratch;
        FlatMap<ScratchString, ScratchVector<int>> table{ScratchAllocator<void>{scratch}};
        for (int number = 0; number != 20'000; ++number)
            table[key(number % 5000)].push_back(number);
        for (const auto& [text, numbers] : table)
            ASSERT_TRUE(scratch.owns(&text) && scratch.owns(text.data()) &&
                        scratch.owns(numbers.data()));
        copy = table;
    }
    fill(*std::make_unique<Scratch>(), 1_MiB);
    EXPECT_EQ(copy->size(), 5000);
    EXPECT_THAT(copy->at(key(7)), ElementsAre(7, 5007, 10'007, 15'007));
}

template <detail::Object T>
using JsonAllocator = ScratchAllocator<T>;
using Json = nlohmann::basic_json<std::map, std::vector, std::string, bool, std::int64_t,
                                  std::uint64_t, double, JsonAllocator>;
constexpr const char* document = R"({"at":[1,2,{"deep":[]}],"name":"a"})";

TEST(NlohmannJson, RunsOnTheHeap) {
    Json json = Json::parse(document);
    json["at"].erase(2);
    EXPECT_EQ(json.dump(), R"({"at":[1,2],"name":"a"})");
}

// It makes a new adapter to free each node, and that one knows of no Scratch.
TEST(NlohmannJson, CanBeCopiedIntoAScratchAndChangedThere) {
    Scratch scratch;
    const Json original = Json::parse(document);
    Json& json = *scratch.make<Json>(original);
    json["at"] = {3};
    EXPECT_EQ(json.dump(), R"({"at":[3],"name":"a"})");
}

}  // namespace
}  // namespace varena::test
