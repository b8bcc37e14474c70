#include <latch>

#include "containers.hpp"
#include "support/shared.hpp"

namespace varena::test {
namespace {

using Table = Map<int, Text>;

class Regions : public testing::Test {
protected:
    SharedArena arena = SharedArena::create_anonymous({.capacity = 8_GiB});
    SharedArena other = SharedArena::from_fd(arena.fd());
    Region region = arena.make_region();

    void TearDown() override { EXPECT_THAT(arena, is_whole()); }
};

TEST_F(Regions, ContainersWorkAndGrowThroughAnotherMapping) {
    auto* table = region.make<Table>(region.allocator());
    for (int key = 0; key != 500; ++key) {
        table->emplace(key, Text(static_cast<std::size_t>(key), 'x', region.allocator<char>()));
    }
    region.publish("table", table);
    region.release();

    const Region seen = other.find("table").value();
    auto* same = seen.root<Table>();
    ASSERT_NE(same, table);
    EXPECT_EQ(other.offset_of(same), arena.offset_of(table));
    EXPECT_EQ(arena.at<Table>(other.offset_of(same)), table);
    same->at(499).append(100'000, 'y');
    same->erase(7);
    EXPECT_EQ(table->size(), 499);
    EXPECT_EQ(table->at(499).size(), 100'499);
    EXPECT_TRUE(seen.owns(same->at(499).data()));
}

TEST_F(Regions, AContainerGrowsWhileOnlyANameKeepsItsRegion) {
    auto* ints = region.make<Ints>(region.allocator<int>());
    SharedAllocator<int> allocator = region.allocator<int>();
    region.publish("ints", ints);
    region.release();
    ints->resize(100'000, 7);
    EXPECT_GT(arena.stats().used, 400'000);
    arena.unpublish("ints");
    EXPECT_EQ(arena.stats().used, 0);
    EXPECT_THAT(message_of([&] { return allocator.allocate(1); }),
                HasSubstr("region was released"));
}

TEST_F(Regions, AReaderKeepsItsVersionWhileNewerOnesReplaceIt) {
    region.publish("n", region.make<int>(0));
    region.release();
    std::optional<Region> first = other.find("n");
    for (int version = 1; version != 5000; ++version) {
        Region draft = arena.make_region();
        draft.publish("n", draft.make<int>(version));
    }
    EXPECT_EQ(*first.value().root<int>(), 0);
    EXPECT_EQ(*other.find("n").value().root<int>(), 4999);
    EXPECT_EQ(arena.stats().used, 32);
    first.reset();
    EXPECT_EQ(arena.stats().used, 16);
}

TEST_F(Regions, ARegionLivesUntilItsLastNameGoes) {
    std::string odd{"\0/\xFF", 3};
    odd.resize(224, 'z');
    region.publish("b", region.make<int>(2));
    region.publish(odd, region.make<int>(1));
    region.release();
    EXPECT_THAT(other.names(), ElementsAre(odd, "b"));
    EXPECT_TRUE(other.unpublish("b"));
    EXPECT_FALSE(other.unpublish("b"));
    EXPECT_FALSE(other.find("b"));
    EXPECT_EQ(*other.find(odd).value().root<int>(), 1);
    EXPECT_TRUE(other.unpublish(odd));
    EXPECT_EQ(arena.stats().used, 0);
}

TEST_F(Regions, BadNamesRootsAndOffsetsAreRefused) {
    int local = 0;
    Region second = arena.make_region();
    EXPECT_THROW(region.publish(""), std::invalid_argument);
    EXPECT_THROW(region.publish(std::string(225, 'x')), std::invalid_argument);
    EXPECT_THROW(region.publish("n", &local), std::invalid_argument);
    EXPECT_THROW(region.publish("n", second.make<int>()), std::invalid_argument);
    EXPECT_THROW(Region{}.publish("n"), std::invalid_argument);
    EXPECT_THAT(arena.names(), testing::IsEmpty());
    EXPECT_THROW(static_cast<void>(arena.offset_of(&local)), std::out_of_range);
    EXPECT_THROW(static_cast<void>(arena.at(1)), std::out_of_range);
    EXPECT_THROW(static_cast<void>(arena.at(unlimited)), std::out_of_range);
    EXPECT_EQ(arena.at(arena.offset_of(nullptr)), nullptr);
}

TEST_F(Regions, AnAdoptedBlockOutlivesItsFirstRegion) {
    Region taker = other.make_region();
    std::vector<Filled> blocks;
    for (const std::size_t size : {1_KiB / 1024, 100_KiB / 1024, 32_KiB, 33_KiB, 5_MiB}) {
        Filled block = fill(region, size, size);
        const Handle handle = arena.handle_of(block.block);
        block.block = taker.adopt(handle);
        ASSERT_NE(block.block, nullptr);
        EXPECT_EQ(taker.adopt(handle), nullptr);
        EXPECT_EQ(region.adopt(handle), nullptr);
        blocks.push_back(block);
    }
    region.release();
    EXPECT_TRUE(all_intact(blocks));
    EXPECT_EQ(arena.stats().used, taker.stats().used);
    taker.release();
    EXPECT_EQ(arena.stats().used, 0);
}

TEST_F(Regions, AHandleStaysStaleWhileItsPlaceIsReusedPastTheGenerationsWrap) {
    void* first = region.allocate(64);
    const Handle handle = arena.handle_of(first);
    arena.deallocate(first);
    std::size_t adopted = 0;
    for (std::size_t turn = 0; turn != (1U << 20U) + 10; ++turn) {
        void* again = region.allocate(64);
        adopted += again != first || region.adopt(handle) != nullptr ? 1U : 0U;
        arena.deallocate(again);
    }
    EXPECT_EQ(adopted, 0);
}

TEST_F(Regions, AHandleMatchesNoOtherSizeClassOrArena) {
    const Handle handle = arena.handle_of(region.allocate(64));
    SharedArena twin = SharedArena::create_anonymous();
    Region stranger = twin.make_region();
    fill(stranger, 64);
    EXPECT_EQ(stranger.adopt(handle), nullptr);

    region.release();
    arena.trim();
    region = arena.make_region();
    EXPECT_EQ(region.adopt(handle), nullptr);
    fill(region, 16);
    for (const Handle stale : {handle, Handle{}, Handle{unlimited, unlimited}}) {
        EXPECT_EQ(region.adopt(stale), nullptr);
    }
}

TEST_F(Regions, ADoubleFreeOrAForeignPointerChangesNothing) {
    const MisuseLog log;
    const Filled kept = fill(region, 100);
    for (const std::size_t size : {std::size_t{100}, 1_MiB}) {
        auto* block = static_cast<std::byte*>(region.allocate(size));
        arena.deallocate(block + 16);
        arena.deallocate(&arena);
        arena.deallocate(nullptr);
        arena.deallocate(block);
        arena.deallocate(block);
        EXPECT_EQ(arena.handle_of(block), Handle{});
        EXPECT_THAT(log.take(),
                    ElementsAre(MisuseKind::foreign_pointer, MisuseKind::foreign_pointer,
                                MisuseKind::double_free, MisuseKind::foreign_pointer));
    }
    EXPECT_NE(region.allocate(100), region.allocate(100));
    EXPECT_TRUE(kept.intact());
    EXPECT_EQ(arena.stats().used, 3 * 112);
}

TEST_F(Regions, ABlockCanHaveGigabytes) {
    auto* block = static_cast<char*>(region.allocate(2_GiB + 1));
    block[2_GiB] = 'x';
    EXPECT_EQ(*other.at<char>(arena.offset_of(block) + 2_GiB), 'x');
    other.deallocate(other.at(arena.offset_of(block)));
    EXPECT_GT(arena.trim(), 2_GiB);
}

TEST_F(Regions, NoBlockHasTwoOwnersWhileManyThreadsTradeThemAndAnAuditRuns) {
    constexpr std::size_t threads = 300;  // More than have a cache of their own.
    std::array<std::atomic<std::uint64_t*>, 64> exchange{};
    std::latch all_alive{threads};
    const std::jthread auditor{[&](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
            EXPECT_THAT(other, is_whole());
            other.trim();
        }
    }};
    on_threads(threads, [&](std::size_t thread) {
        arena.deallocate(region.allocate(16));
        all_alive.arrive_and_wait();
        for (std::uint64_t turn = 0; turn != 500; ++turn) {
            Region passing = turn % 50 == 0 ? arena.make_region() : region;
            const std::size_t size = turn % 97 == 0 ? 100_KiB : 16 + turn % 3 * 2000;
            auto* mine =
                static_cast<std::uint64_t*>(region.adopt(arena.handle_of(passing.allocate(size))));
            mine[0] = thread << 32U | turn;
            mine[1] = ~mine[0];
            if (turn % 100 == 0) passing.publish("latest");
            std::uint64_t* theirs = exchange[(thread + turn) % exchange.size()].exchange(mine);
            if (theirs == nullptr) continue;
            ASSERT_EQ(theirs[1], ~theirs[0]);
            theirs[0] = theirs[1];
            arena.deallocate(theirs);
        }
    });
    for (auto& entry : exchange) arena.deallocate(entry);
    EXPECT_EQ(arena.stats().used, 0);
}

TEST(SharedLimits, TheDefaultsServeManyAndTheLimitsNameThemselves) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 1_MiB});
    std::vector<Region> regions(2048);
    for (std::size_t index = 0; index != regions.size(); ++index) {
        regions[index] = arena.make_region();
        regions[index].publish(std::to_string(index), regions[index].make<std::size_t>(index));
    }
    EXPECT_THAT(message_of([&] { return arena.make_region(); }), HasSubstr("2048 regions"));
    EXPECT_THAT(message_of([&] { regions[0].publish("more"); }), HasSubstr("2048 names"));
    regions[0].publish("1");  // Replacing needs no room.

    std::vector<SharedArena> others;
    while (others.size() != 255) others.push_back(SharedArena::from_fd(arena.fd()));
    EXPECT_THAT(message_of([&] { return SharedArena::from_fd(arena.fd()); }),
                HasSubstr("256 participants"));
    EXPECT_EQ(*others.back().find("2047").value().root<std::size_t>(), 2047);
    EXPECT_THAT(arena, is_whole());
}

}  // namespace
}  // namespace varena::test
