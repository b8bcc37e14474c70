// format_1.tar.xz holds an arena of format 1, which every release must open whole. Never make it
// again. Its writer published these names, and then died while it held another region:
//   "primes": a vector of the primes below 100
//   "words":  a map from "one", "two" and a long word to their lengths
//   "large":  100,000 bytes, where byte i is i % 251; "handle" is the Handle of that block

#include "containers.hpp"
#include "support/shared.hpp"

namespace varena::test {
namespace {

using Words = Map<Text, int>;

TEST(StoredArena, Format1OpensWholeAndGoesOnWorking) {
    const TempName name;
    std::filesystem::copy_file(STORED_ARENAS "/format_1", name.path());
    SharedArena arena = SharedArena::open(name);
    EXPECT_THAT(arena, is_whole());
    EXPECT_THAT(arena.names(), ElementsAre("handle", "large", "primes", "words"));

    const Region primes = arena.find("primes").value();
    Ints& numbers = *primes.root<Ints>();
    EXPECT_EQ(numbers.size(), 25);
    numbers.resize(1000);
    EXPECT_EQ(numbers[24], 97);

    const Region words = arena.find("words").value();
    EXPECT_EQ(words.root<Words>()->size(), 3);
    for (const auto& [word, length] : *words.root<Words>()) EXPECT_EQ(word.size(), length);

    Region taker = arena.make_region();
    const auto* bytes =
        static_cast<unsigned char*>(taker.adopt(*arena.find("handle").value().root<Handle>()));
    ASSERT_EQ(bytes, arena.find("large").value().root());
    for (std::size_t index = 0; index != 100'000; ++index) ASSERT_EQ(bytes[index], index % 251);

    arena.unpublish("large");
    arena.unpublish("handle");
    EXPECT_EQ(arena.stats().used, primes.stats().used + words.stats().used + taker.stats().used);
    EXPECT_THAT(arena, is_whole());
}

}  // namespace
}  // namespace varena::test
