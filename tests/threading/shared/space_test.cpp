#include <random>

#include <fcntl.h>
#include <unistd.h>

#include "support/shared.hpp"

namespace varena::test {
namespace {

TEST(SharedSpace, WhatOneSizeClassFreedServesAnyOther) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 4_MiB});
    Region region = arena.make_region();
    for (const std::size_t size :
         {16_KiB / 1024, 64_KiB / 1024, 1_KiB, 32_KiB, 1_MiB, 4_MiB, 2_KiB}) {
        std::vector<void*> blocks;
        std::jthread{[&] { blocks = exhaust(region, size); }}.join();
        EXPECT_EQ(blocks.size() * size, 4_MiB);
        EXPECT_THAT(message_of([&] { return region.allocate(size); }), HasSubstr("capacity"));
        for (void* block : blocks) arena.deallocate(block);
    }
}

TEST(SharedSpace, EmptySlabsAreReusedBeforeTheArenaGrows) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 64_GiB});
    Region region = arena.make_region();
    for (const std::size_t size : {256U, 512U, 1024U, 2048U}) {
        std::vector<void*> blocks(32_MiB / size);
        for (void*& block : blocks) block = region.allocate(size);
        for (void* block : blocks) arena.deallocate(block);
    }
    EXPECT_LT(arena.stats().committed, 40_MiB);
}

TEST(SharedSpace, RandomReplacementStaysNearTheLiveSize) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 64_GiB});
    Region region = arena.make_region();
    std::mt19937 random{5};
    std::vector<void*> blocks(16_MiB / 256);
    for (int turn = 0; turn != 1'000'000; ++turn) {
        arena.deallocate(std::exchange(blocks[random() % blocks.size()], region.allocate(256)));
    }
    EXPECT_LT(arena.stats().peak, 20_MiB);
}

TEST(SharedSpace, MetadataIsUnderATenthOf64ByteBlocks) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 64_GiB});
    Region region = arena.make_region();
    for (std::size_t index = 0; index != 1_MiB; ++index) static_cast<void>(region.allocate(64));
    EXPECT_LT(arena.stats().committed, 64_MiB + 64_MiB / 10);
}

class SmallTmpfs : public testing::Test {
protected:
    void SetUp() override {
        if (!has_namespaces()) GTEST_SKIP() << "needs a mount namespace";
    }

    static bool passes_on_64_mib(const std::function<void(SharedArena&, Region&)>& body) {
        return passes_in_child([&] {
            use_private_tmpfs(64_MiB);
            SharedArena arena = SharedArena::create("arena", {.capacity = 64_GiB});
            Region region = arena.make_region();
            body(arena, region);
            EXPECT_THAT(arena, is_whole());
        });
    }
};

TEST_F(SmallTmpfs, AHugeArenaStartsSmallRefusesCleanlyAndTrims) {
    EXPECT_TRUE(passes_on_64_mib([](SharedArena& arena, Region& region) {
        EXPECT_THAT(message_of([&] { return region.allocate(60_GiB); }), HasSubstr("tmpfs"));
        EXPECT_LT(tmpfs_used(), 4_MiB);
        for (const std::size_t size : {1_MiB, 4_KiB, 40_MiB, 32_KiB / 1024}) {
            const std::vector<void*> blocks = exhaust(region, size);
            EXPECT_GE(blocks.size() * size, 40_MiB);
            EXPECT_THAT(message_of([&] { return region.allocate(size); }), HasSubstr("tmpfs"));
            for (void* block : blocks) arena.deallocate(std::memset(block, 1, size));
        }
        const std::size_t before = tmpfs_used();
        const std::size_t released = arena.trim();
        EXPECT_GE(released, 40_MiB);
        EXPECT_EQ(tmpfs_used(), before - released);
    }));
}

TEST_F(SmallTmpfs, NothingFaultsWhenAnotherFileHasFilledIt) {
    EXPECT_TRUE(passes_on_64_mib([](SharedArena& arena, Region& region) {
        void* untouched = region.allocate(8_MiB);
        void* freed = region.allocate(100);
        const Handle stale = arena.handle_of(freed);
        arena.deallocate(freed);
        arena.trim();
        const int hog = open("/dev/shm/hog", O_CREAT | O_WRONLY, 0600);
        ASSERT_EQ(posix_fallocate(hog, 0, static_cast<off_t>(64_MiB - tmpfs_used())), 0);

        for (const std::size_t size : {std::size_t{1}, 1_KiB, 1_MiB}) {
            EXPECT_THAT(message_of([&] { return region.allocate(size); }), HasSubstr("tmpfs"));
        }
        EXPECT_THAT(message_of([] { return SharedArena::create("second"); }), HasSubstr("tmpfs"));
        EXPECT_FALSE(std::filesystem::exists("/dev/shm/second"));
        std::memset(untouched, 1, 8_MiB);

        SharedArena other = SharedArena::open("arena");
        Region taker = other.make_region();
        EXPECT_EQ(taker.adopt(stale), nullptr);
        taker.publish("big", taker.adopt(arena.handle_of(untouched)));
        EXPECT_EQ(arena.find("big").value().root(), untouched);
        EXPECT_EQ(arena.memory_map().stats.used, 8_MiB);

        ASSERT_EQ(ftruncate(hog, 0), 0);
        EXPECT_NE(region.try_allocate(1_MiB), nullptr);
    }));
}

}  // namespace
}  // namespace varena::test
