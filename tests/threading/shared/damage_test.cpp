#include <random>

#include "support/shared.hpp"

namespace varena::test {
namespace {

using namespace detail::shared;

/// Chunk 0 is an unowned slab, 1 to 3 are a run, and the rest are free. Region 1 has the name "n".
struct Specimen {
    Specimen() {
        region.publish("n", region.allocate(1000));
        static_cast<void>(region.allocate(3 * chunk_size));
        arena.trim();
    }

    SharedArena arena = SharedArena::create_anonymous(tiny);
    Region region = arena.make_region();
    Image image = image_of(arena);
};

TEST(Audit, NamesEachKindOfDamage) {
    constexpr std::size_t size_class = detail::class_of(1000);
    using Damage = void (*)(const Image&);
    const std::vector<std::pair<const char*, Damage>> cases{
        {"was overwritten", [](const Image& at) { ++at.header().identity.id; }},
        {"impossible count", [](const Image& at) { at.header().frontier = 33; }},
        {"directory that does not", [](const Image& at) { at.header().directory = 14; }},
        {"belongs to an empty seat",
         [](const Image& at) { at.chunk(0).state = at.state(0).owned_by(5).bits; }},
        {"unknown size class",
         [](const Image& at) { at.chunk(0).state = ChunkState::of_slab(50, 0, 0).bits; }},
        {"without tags", [](const Image& at) { at.chunk(0).tiers = 0; }},
        {"not marked as taken", [](const Image& at) { at.taken(2).clear(); }},
        {"not marked as backed", [](const Image& at) { at.backed(0).clear(); }},
        {"free, but marked", [](const Image& at) { at.taken(9).set(); }},
        {"lost a chunk", [](const Image& at) { at.chunk(3).state = 0; }},
        {"run that is not there", [](const Image& at) { at.chunk(1).state = 0; }},
        {"impossible length",
         [](const Image& at) { at.chunk(1).state = ChunkState::of(ChunkState::run, 99, 0).bits; }},
        {"block that it does not have",
         [](const Image& at) { at.tier_tags(0, 0)[64] = next_tag(0, 1); }},
        {"region that does not exist",
         [](const Image& at) { at.slab_tags(0, size_class)[5] = next_tag(0, 7); }},
        {"would not find", [](const Image& at) { at.chunk_mark(1, 1).clear(); }},
        {"held by an empty seat", [](const Image& at) { at.holder(1, 3).set(); }},
        {"ended by an empty seat",
         [](const Image& at) {
             at.region(4).state = RegionState::of(RegionState::dying, 1, 3).bits;
         }},
        {"agree with its hash", [](const Image& at) { at.name(0).text[0] = 'm'; }},
        {"leads to a region", [](const Image& at) { ++at.name(0).region; }},
        {"root outside", [](const Image& at) { at.name(0).root = 8; }},
        {"claimed by an empty seat", [](const Image& at) { at.name(3).claim = 4; }},
    };
    for (const auto& [words, damage] : cases) {
        const Specimen specimen;
        ASSERT_THAT(specimen.arena, is_whole());
        damage(specimen.image);
        EXPECT_THAT(specimen.arena.check().problems, testing::Contains(HasSubstr(words)));
    }
}

TEST(Audit, SurvivesRandomDamageAsDoLookingAndAttaching) {
    std::mt19937_64 random{11};
    std::size_t noticed = 0;
    constexpr std::size_t rounds = sanitized ? 500 : 3000;
    for (std::size_t round = 0; round != rounds; ++round) {
        Specimen specimen;
        const Geometry& at = specimen.image.geometry();
        const std::array tables{sizeof(Identity), at.participants, at.regions, at.holders,
                                at.directories,   at.names,        at.zones,   at.zone_marks,
                                at.group_marks,   at.chunks,       at.tags[0]};
        for (int wound = 0; wound != 6; ++wound) {
            auto* table =
                reinterpret_cast<Word*>(specimen.image.base() + tables[random() % tables.size()]);
            table[random() % 20] ^=
                random() % 2 == 0 ? random() : std::uint64_t{1} << random() % 64;
        }
        noticed += specimen.arena.check().ok() ? 0U : 1U;
        static_cast<void>(to_text(specimen.arena.memory_map()));
        static_cast<void>(specimen.arena.stats());
        const std::error_code code =
            code_of([&] { return SharedArena::from_fd(specimen.arena.fd()).find("n"); });
        ASSERT_TRUE(!code || code == SharedError::damaged) << code;
    }
    EXPECT_GT(noticed, rounds / 2);
}

}  // namespace
}  // namespace varena::test
