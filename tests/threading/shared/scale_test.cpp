// The shortcuts that keep a large arena quick must never cost room or give a wrong answer.

#include <deque>
#include <random>

#include <unistd.h>

#include <varena/vm/segment.hpp>

#include "support/shared.hpp"

namespace varena::test {
namespace {

using detail::shared::chunk_size;

TEST(SharedChurn, TheExtentStaysNearTheLiveBlocksWhileThreadsFreeEachOthers) {
    constexpr std::size_t threads = 8;
    SharedArena arena = SharedArena::create_anonymous({.capacity = 8_GiB});
    Region region = arena.make_region();
    std::vector<std::atomic<void*>> live(16_MiB / 256);
    on_threads(threads, [&](std::size_t thread) {
        std::minstd_rand random(thread + 1);
        for (int turn = sanitized ? 100'000 : 600'000; turn != 0; --turn) {
            arena.deallocate(live[random() % live.size()].exchange(region.allocate(256)));
        }
    });
    EXPECT_LE(arena.stats().peak, 16_MiB * 13 / 10 + threads * 4 * chunk_size);
}

TEST(SharedChurn, AQueueOfBlocksWhoseSizeChangesReusesTheEmptySlabs) {
    constexpr std::size_t most = 16_MiB;
    SharedArena arena = SharedArena::create_anonymous();
    Region region = arena.make_region();
    std::deque<std::pair<void*, std::size_t>> blocks;
    std::size_t live = 0;
    for (std::size_t phase = 0; phase != 100; ++phase) {
        // The search must go on where another opening has left it.
        SharedArena opening = SharedArena::from_fd(arena.fd());
        Region sender = opening.make_region();
        const std::size_t size = phase % 2 == 0 ? 16_KiB : 32_KiB;
        for (std::size_t sent = 0; sent != 2 * most; sent += size) {
            for (; live + size > most; blocks.pop_front()) {
                arena.deallocate(blocks.front().first);
                live -= blocks.front().second;
            }
            blocks.emplace_back(region.adopt(opening.handle_of(sender.allocate(size))), size);
            live += size;
        }
    }
    EXPECT_LE(arena.stats().peak, most * 13 / 10 + 512_KiB);
}

TEST(SharedChurn, TheTagsThatStayAfterATrimTakeTheirStatedShare) {
    if (page_size() != 4_KiB) GTEST_SKIP() << "the figures are for small pages";
    const auto percent_left = [](std::initializer_list<std::size_t> sizes, std::size_t between) {
        constexpr std::size_t slabs = 128;
        SharedArena arena = SharedArena::create_anonymous();
        const std::size_t before = arena.stats().committed;
        for (const std::size_t size : sizes) {
            Region region = arena.make_region();
            for (std::size_t block = 0; block != slabs * chunk_size / size; ++block) {
                static_cast<void>(region.allocate(size));
                if (between != 0 && block % (chunk_size / size) == 0)
                    static_cast<void>(region.allocate(between));
            }
            region.release();
            arena.trim();
        }
        return 100.0 * static_cast<double>(arena.stats().committed - before) / (slabs * chunk_size);
    };
    EXPECT_NEAR(percent_left({1024}, 0), 8.4, 1);
    EXPECT_NEAR(percent_left({32}, 0), 32, 1);
    EXPECT_NEAR(percent_left({1024, 32}, 0), 40, 1);
    EXPECT_NEAR(percent_left({1024}, 2 * chunk_size), 14, 1);
}

TEST(SharedRuns, ChangeTheirLengthWithoutHarmOrWaste) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 64_MiB});
    Region region = arena.make_region();
    on_threads(2, [&](std::size_t thread) {
        std::mt19937 random(thread);
        std::array<std::span<std::size_t>, 8> live{};
        constexpr std::size_t step = chunk_size / sizeof(std::size_t);
        for (std::size_t turn = 0; turn != 5000; ++turn) {
            std::span<std::size_t>& block = live[random() % live.size()];
            for (std::size_t at = 0; at < block.size(); at += step)
                ASSERT_EQ(block[at], address_of(block.data()));
            arena.deallocate(block.data());
            const std::size_t size = (1 + random() % 16) * chunk_size;
            const std::size_t align = turn % 10 == 0 ? 256_KiB : 16;
            block = {static_cast<std::size_t*>(region.allocate(size, align)),
                     size / sizeof(std::size_t)};
            ASSERT_EQ(address_of(block.data()) % align, 0);
            for (std::size_t at = 0; at < block.size(); at += step)
                block[at] = address_of(block.data());
            ASSERT_TRUE(turn % 500 != 0 || arena.check().ok());
        }
    });
    EXPECT_LE(arena.stats().peak, 24_MiB);
    region = arena.make_region();
    EXPECT_NE(region.try_allocate(64_MiB), nullptr);
}

struct Peaks {
    std::size_t live;
    std::size_t extent;
};

/// Replaces `count` blocks of `shortest` to 16 chunks, mostly in turn.
Peaks churn_runs(std::size_t count, std::size_t shortest) {
    SharedArena arena = SharedArena::create_anonymous();
    Region region = arena.make_region();
    std::mt19937 random{3};
    std::vector<std::pair<void*, std::size_t>> live(count);
    std::size_t used = 0;
    std::size_t most = 0;
    for (std::size_t turn = 0; turn != 50'000; ++turn) {
        auto& [block, size] = live[turn % 3 == 0 ? random() % live.size() : turn % live.size()];
        arena.deallocate(block);
        used -= std::exchange(size, (shortest + random() % (17 - shortest)) * chunk_size);
        block = region.allocate(size);
        most = std::max(most, used += size);
    }
    return {most, arena.stats().peak};
}

TEST(SharedRuns, OfMixedLengthsStayNearTheLiveSize) {
    const Peaks many = churn_runs(200, 1);
    EXPECT_LE(many.extent, many.live * 13 / 10);
}

TEST(SharedRuns, AFewOfMixedLengthsTakeAtMostTwoOfTheLargestMore) {
    for (const std::size_t count : {2U, 3U, 5U, 8U, 16U}) {
        const Peaks few = churn_runs(count, 8);
        EXPECT_LE(few.extent, few.live * 13 / 10 + 32 * chunk_size) << count;
    }
}

TEST(SharedChurn, SmallAndLargeBlocksTogetherKeepToTheBound) {
    constexpr std::size_t threads = 4;
    constexpr std::size_t largest = 256_KiB;
    SharedArena arena = SharedArena::create_anonymous({.capacity = 8_GiB});
    Region region = arena.make_region();
    std::vector<std::atomic<void*>> live(4000);
    on_threads(threads, [&](std::size_t thread) {
        std::minstd_rand random(thread + 1);
        for (int turn = sanitized ? 20'000 : 100'000; turn != 0; --turn) {
            const std::size_t size = 1 + random() % (largest >> random() % 12);
            arena.deallocate(live[random() % live.size()].exchange(region.allocate(size)));
        }
    });
    const std::size_t for_each_thread = detail::shared::class_count * 256_KiB + 2 * largest;
    EXPECT_LE(arena.stats().peak, arena.stats().used * 13 / 10 + threads * for_each_thread);
}

TEST(SharedRuns, OneThatAnotherOpeningFreedIsUsedAgainWithNoWriteToItsTails) {
    SharedArena arena = SharedArena::create_anonymous();
    SharedArena consumer = SharedArena::from_fd(arena.fd());
    const detail::shared::Image image = image_of(arena);
    Region region = arena.make_region();
    void* first = region.allocate(6'000'000);
    const std::uint64_t tail = image.state(50).bits;
    consumer.deallocate(consumer.at(arena.offset_of(first)));
    EXPECT_EQ(region.allocate(6'000'000), first);
    EXPECT_EQ(image.state(50).bits, tail);
}

class FullArena : public Forking {
protected:
    void expect_refusals(std::size_t size) {
        for (int turn = 0; turn != 3; ++turn) EXPECT_EQ(region.try_allocate(size), nullptr);
    }

    SharedArena arena = SharedArena::create_anonymous(tiny);
    SharedArena other = SharedArena::from_fd(arena.fd());
    Region region = arena.make_region();
};

TEST_F(FullArena, ARefusalIsForgottenAsSoonAsAnyoneMakesRoom) {
    Region theirs = other.make_region();
    void* run = theirs.allocate(chunk_size);
    Region ending = other.make_region();
    static_cast<void>(ending.allocate(chunk_size));
    other.deallocate(theirs.allocate(16));
    const std::vector<void*> blocks = exhaust(region, 32_KiB);

    const std::array<std::function<void()>, 5> ways{
        [&] { other.deallocate(run); }, [&] { ending.release(); }, [&] { other.trim(); },
        [&] {
            for (void* block : {blocks[0], blocks[1]})
                other.deallocate(other.at(arena.offset_of(block)));
        },
        [&] {
            EXPECT_TRUE(passes_in_child([&] {
                for (void* block : {blocks[2], blocks[3]}) arena.deallocate(block);
            }));
        }};
    for (const auto& make_room : ways) {
        expect_refusals(chunk_size);
        make_room();
        EXPECT_NE(region.try_allocate(chunk_size), nullptr) << &make_room - ways.data();
    }
}

TEST_F(FullArena, ASmallerRequestIsNotRefusedWithALargerOne) {
    static_cast<void>(region.allocate(tiny.capacity - chunk_size));
    expect_refusals(2 * chunk_size);
    EXPECT_NE(region.try_allocate(chunk_size), nullptr);
}

TEST_F(FullArena, RoomThatAKilledProcessLeftNoHintToIsFound) {
    const std::vector<void*> blocks = exhaust(region, 32_KiB);
    expect_refusals(32_KiB);
    EXPECT_TRUE(passes_in_child([&] {
        const Region joined = arena.make_region();
        image_of(arena).slab_tags(0, detail::class_of(32_KiB))[0] &=
            detail::shared::generation_mask;
        _exit(0);
    }));
    EXPECT_EQ(other.reap(), 1);
    EXPECT_EQ(region.try_allocate(32_KiB), blocks[0]);
}

TEST(UnheldRegion, ThatEndsUnderAnAllocatorKeepsNoBlock) {
    SharedArena arena = SharedArena::create_anonymous({.capacity = 64_MiB});
    SharedArena other = SharedArena::from_fd(arena.fd());
    for (int round = 0; round != 200; ++round) {
        Region region = arena.make_region();
        SharedAllocator<int> allocator = region.allocator<int>();
        region.publish("n");
        region.release();
        std::atomic<int> made{0};
        std::jthread user{[&] {
            EXPECT_THAT(message_of([&] {
                            for (;; ++made) static_cast<void>(allocator.allocate(1));
                        }),
                        testing::AnyOf(HasSubstr("released"), HasSubstr("capacity")));
        }};
        while (made < 10) std::this_thread::yield();
        other.unpublish("n");
        user.join();
        ASSERT_EQ(arena.stats().used, 0);
    }
    EXPECT_THAT(arena, is_whole());
}

}  // namespace
}  // namespace varena::test
