// What `allocate` and `send_copy` do when the arena has no room.

#include "letters.hpp"

namespace varena::test {
namespace {

class FullArena : public Channels {
protected:
    static constexpr std::size_t frame = 100_MiB;  // Two fit.

    static void fill_with_two(detail::shared::Sender& channel) {
        for (int turn = 0; turn != 2; ++turn)
            ASSERT_TRUE(channel.send(channel.allocate(frame), frame));
    }

    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.max_failures = 1});
};

TEST_F(FullArena, ASenderWaitsForTheMessagesOfAnyChannelToBeFreed) {
    SharedQueue other = SharedQueue::open_or_create(SharedArena::open(name), "other");
    fill_with_two(other);
    EXPECT_EQ(jobs.allocate(frame, 0s), nullptr);
    EXPECT_FALSE(jobs.send_copy({Buffer{frame}.data(), frame}, 50ms));
    const std::jthread worker{[&] {
        usleep(20'000);
        other.receive()->done();
    }};
    void* block = jobs.allocate(frame);
    EXPECT_TRUE(arena.owns(block));
    arena.deallocate(block);
}

TEST_F(FullArena, ASenderThrowsIfNoOtherCanFreeAnything) {
    const auto refusal = [&](std::size_t size) {
        return message_of([&] { return jobs.allocate(size, 5s); });
    };
    SharedTopic pose = SharedTopic::open_or_create(arena, "pose", {.history = 1});
    pose.send(pose.allocate(50_MiB), 50_MiB);
    jobs.send(jobs.allocate(50_MiB), 50_MiB);
    EXPECT_THAT(refusal(1_GiB), HasSubstr("capacity"));
    jobs.receive()->fail();
    jobs.send(jobs.allocate(frame), frame);
    const std::optional<Message> own = jobs.receive();
    jobs.send_copy({});
    EXPECT_THAT(refusal(frame), HasSubstr("capacity"));
}

TEST_F(FullArena, ASenderDoesNotWaitForATopicsMessageThatItHoldsItself) {
    SharedTopic news = SharedTopic::open_or_create(arena, "news");
    Subscription feed = news.subscribe();
    fill_with_two(news);
    const std::array held{feed.receive(), feed.receive()};
    EXPECT_THROW(static_cast<void>(news.allocate(frame, 5s)), OutOfMemory);
}

TEST_F(FullArena, SendersTakeTurnsWhereOnlyOneFrameFits) {
    const SharedArena small = SharedArena::create_anonymous({.capacity = 8_MiB});
    SharedQueue frames = SharedQueue::open_or_create(small, "frames");
    const std::vector<std::byte> bytes(5_MiB);
    on_threads(3, [&](std::size_t thread) {
        for (int turn = 0; turn != 50; ++turn) {
            if (thread != 0) {
                EXPECT_NO_THROW(frames.send_copy(bytes));
            } else {
                for (int each = 0; each != 2; ++each) frames.receive(10s).value().done();
            }
        }
    });
}

TEST_F(FullArena, ClosingEndsTheWait) {
    fill_with_two(jobs);
    const std::jthread sender{[&] { EXPECT_EQ(jobs.allocate(frame), nullptr); }};
    jobs.close();
}

TEST_F(FullArena, WhatTheDeadHoldInAChannelThatNobodyHasOpenIsFreed) {
    EXPECT_TRUE(passes_in_child([&] {
        SharedTopic frames = SharedTopic::open_or_create(arena, "frames");
        const Subscription feed = frames.subscribe();
        fill_with_two(frames);
        _exit(0);
    }));
    void* block = jobs.allocate(frame, 0s);
    EXPECT_NE(block, nullptr);
    arena.deallocate(block);
}

TEST_F(FullArena, ATopicThatDropsGivesUpItsOldestAndCountsThem) {
    SharedTopic camera =
        SharedTopic::open_or_create(arena, "camera", {.when_full = WhenFull::drop_oldest});
    Subscription stalled = camera.subscribe();
    Subscription keen = camera.subscribe();
    for (std::size_t number = 0; number != 5; ++number) {
        camera.send(::new (camera.allocate(frame, 0s)) std::size_t{number}, frame);
        EXPECT_EQ(*keen.try_receive().value().as<std::size_t>(), number);
    }
    EXPECT_THROW(static_cast<void>(camera.allocate(256_MiB)), OutOfMemory);
    EXPECT_EQ(stalled.missed(), 3);
    std::array<std::optional<Message>, 2> held;
    on_threads(
        1, [&](std::size_t /*thread*/) { held = {stalled.try_receive(), stalled.try_receive()}; });
    EXPECT_EQ(camera.allocate(frame, 1ms), nullptr);
    EXPECT_EQ(*held[0].value().as<std::size_t>() + *held[1].value().as<std::size_t>(), 3 + 4);
    EXPECT_EQ(stalled.missed() + keen.missed(), 3);
}

TEST_F(FullArena, AnUnsentBlockOutlivesItsChannelObjectButNotItsOpeningOrProcess) {
    const std::size_t empty = arena.stats().used;
    {
        const SharedArena other = SharedArena::open(name);
        const Filled block{SharedQueue::open(other, "jobs").allocate(1_MiB), 1_MiB, 1};
        EXPECT_EQ(arena.stats().used, empty + 1_MiB);
        EXPECT_EQ(address_of(block.block) % 4_KiB, 0);
    }
    EXPECT_TRUE(passes_in_child([&] { _exit(jobs.allocate(1_MiB) == nullptr ? 1 : 0); }));
    arena.reap();
    EXPECT_EQ(arena.stats().used, empty);
}

}  // namespace
}  // namespace varena::test
