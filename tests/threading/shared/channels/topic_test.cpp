#include <unistd.h>

#include "letters.hpp"

namespace varena::test {
namespace {

class Topic : public Channels {
protected:
    SharedTopic frames = SharedTopic::open_or_create(
        arena, "frames", {.capacity = 4, .when_full = WhenFull::drop_oldest});
    SharedTopic lossless =
        SharedTopic::open_or_create(arena, "lossless", {.capacity = 4, .max_subscribers = 4});
    std::size_t empty = arena.stats().used;
};

TEST_F(Topic, GivesEachSubscriberOneCopyOfWhatCameSinceAndFreesItAfterTheLast) {
    for (std::size_t number = 1; number != 6; ++number) send(frames, number);
    EXPECT_EQ(arena.stats().used, empty);
    Subscription first = frames.subscribe();
    Subscription second = frames.subscribe();
    EXPECT_EQ(frames.subscribers(), 2);
    for (std::size_t number = 6; number != 1000; ++number) {
        send(frames, number);
        const void* place = first.receive()->as<Letter>();
        {
            const std::optional<Message> last = second.try_receive();
            ASSERT_EQ(number_of(last), number);
            ASSERT_EQ(last->as<Letter>(), place);
        }
        ASSERT_TRUE(number > 20 || arena.stats().used == empty);
    }
    EXPECT_EQ(first.missed() + second.missed(), 0);
}

TEST_F(Topic, DropsTheOldestCountsThemAndNeverReusesWhatIsBeingRead) {
    Subscription slow = frames.subscribe();
    std::vector<std::optional<Message>> held;
    for (std::size_t number = 1; number != 6; ++number) {
        send(frames, number);
        held.push_back(slow.receive());
    }
    for (std::size_t number = 6; number != 2001; ++number) ASSERT_TRUE(send(frames, number, 0s));
    EXPECT_LT(arena.stats().used, empty + 1_MiB);
    EXPECT_THAT(arena, is_whole());
    EXPECT_EQ(slow.missed(), 1991);
    for (std::size_t number = 1997; number != 2001; ++number)
        EXPECT_EQ(number_of(slow.receive()), number);
    EXPECT_EQ(slow.missed(), 1991);
    slow = {};
    for (std::size_t number = 1; number != 6; ++number)
        EXPECT_EQ(number_of(held[number - 1]), number);
    held.clear();
    EXPECT_EQ(arena.stats().used, empty);
}

TEST_F(Topic, ASubscriberThatHoldsTooManyIsToldAndHoldsUpNobody) {
    Subscription greedy = frames.subscribe();
    Subscription modest = frames.subscribe();
    std::vector<std::optional<Message>> held;
    while (held.size() != 258 && send(frames, 5, 0s)) held.push_back(greedy.receive());
    for (int turn = 0; turn != 500; ++turn) ASSERT_TRUE(send(frames, 10, 0s));
    EXPECT_THAT(message_of([&] { return greedy.receive(); }), HasSubstr("hold too many"));
    const std::array two{modest.receive(), modest.receive()};
    held.pop_back();
    EXPECT_EQ(number_of(greedy.receive()), 10);
}

TEST_F(Topic, WaitsForASubscriberUntilItReadsEndsOrDies) {
    std::optional feed = lossless.subscribe();
    Child doomed{[&] {
        Subscription own = lossless.subscribe();
        ++signals[0];
        const std::optional<Message> held = own.receive();
        ++signals[0];
        hang();
    }};
    signals.await(0);
    for (std::size_t number = 1; number != 5; ++number) ASSERT_TRUE(send(lossless, number, 0s));
    signals.await(0, 2);
    EXPECT_FALSE(send(lossless, 5, 1ms));
    EXPECT_EQ(number_of(feed->receive()), 1);
    EXPECT_TRUE(send(lossless, 5, 0s));
    feed.reset();
    EXPECT_FALSE(send(lossless, 6, 100ms));
    doomed.kill();
    EXPECT_TRUE(send(lossless, 6));
    EXPECT_EQ(lossless.subscribers(), 0);
    EXPECT_EQ(arena.stats().used, empty);
}

TEST_F(Topic, WhatADeadSubscriberHeldCausesNoRefusal) {
    Subscription feed = frames.subscribe();
    Region region = arena.make_region();
    const auto leave_corpse = [&](std::size_t size, std::size_t count) {
        EXPECT_TRUE(passes_in_child([&] {
            Subscription own = frames.subscribe();
            std::vector<std::optional<Message>> held;
            while (held.size() != count && frames.send(region.allocate(size), size))
                held.push_back(own.receive());
            _exit(0);
        }));
    };
    leave_corpse(16, 258);
    EXPECT_NO_THROW(static_cast<void>(std::array{feed.receive(), feed.receive(), feed.receive()}));
    feed = {};
    leave_corpse(130_MiB, 1);
    EXPECT_NE(region.try_allocate(130_MiB), nullptr);
}

TEST_F(Topic, SendersThatRaceForTheLastRoomKeepWhatDoesNotFit) {
    Subscription feed = lossless.subscribe();
    std::atomic<std::size_t> sent{0};
    std::atomic<bool> over{false};
    const auto race = [&] {
        while (!over) {
            const Draft draft{arena, Way::block, 2};
            while (!over && !draft.send_to(lossless, 0s)) ASSERT_TRUE(draft.is_still_ours());
            sent += draft.is_still_ours() ? 0U : 1U;
        }
    };
    const std::jthread first{race};
    const std::jthread second{race};
    for (std::size_t read = 0; read != 2000; ++read) {
        EXPECT_LE(sent, read + 4);
        EXPECT_EQ(number_of(feed.receive()), 2);
    }
    over = true;
}

TEST_F(Topic, EveryMessageIsReadInOrderOrCountedAsMissedUntilItIsClosed) {
    constexpr std::size_t each = sanitized ? 1000 : 5000;
    for (SharedTopic* topic : {&frames, &lossless}) {
        Child readers{[&] {
            on_threads(3, [&](std::size_t) {
                Subscription feed = topic->subscribe();
                std::array<std::size_t, 2> newest{};
                std::size_t read = 0;
                for (; const std::optional<Message> message = feed.receive(); ++read) {
                    const std::size_t number = number_of(message);
                    ASSERT_GT(number, std::exchange(newest.at((number - 1) / each), number));
                }
                EXPECT_EQ(read + feed.missed(), 2 * each);
                EXPECT_TRUE(topic == &frames || feed.missed() == 0);
            });
        }};
        while (topic->subscribers() != 3) usleep(100);
        on_threads(2, [&](std::size_t sender) {
            for (std::size_t turn = 1; turn <= each; ++turn)
                ASSERT_TRUE(send(*topic, sender * each + turn));
        });
        topic->close();
        EXPECT_FALSE(send(*topic, 1));
        EXPECT_TRUE(readers.succeeded());
    }
    EXPECT_EQ(arena.stats().used, empty);
}

TEST_F(Topic, ARetriedMessageComesToThatSubscriberAlone) {
    Subscription first = frames.subscribe();
    Subscription second = frames.subscribe();
    send(frames, 1);
    send(frames, 2);
    first.receive()->retry();
    EXPECT_EQ(first.receive()->attempts(), 2);
    first.receive()->retry();
    first = {};
    EXPECT_EQ(second.receive()->attempts(), 1);
    EXPECT_EQ(number_of(second.receive()), 2);
    EXPECT_EQ(arena.stats().used, empty);
}

TEST_F(Topic, ASubscriptionIsFinishedOnceTheTopicIsClosedAndAllIsReceived) {
    Subscription feed = frames.subscribe();
    EXPECT_FALSE(feed.finished());
    send(frames, 1);
    frames.close();
    EXPECT_FALSE(feed.finished());
    feed.receive()->retry();
    EXPECT_FALSE(feed.finished());
    EXPECT_EQ(number_of(feed.try_receive()), 1);
    EXPECT_TRUE(feed.finished() && Subscription{}.finished());
}

TEST_F(Topic, AnInheritedSubscriptionThrowsAndTheDeadMakeRoomForNewOnes) {
    Subscription feed = lossless.subscribe();
    send(lossless, 1);
    EXPECT_TRUE(passes_in_child([&] {
        for (const auto& use : std::array<std::function<bool()>, 4>{
                 [&] { return feed.receive().has_value(); },
                 [&] { return feed.try_receive().has_value(); }, [&] { return feed.finished(); },
                 [&] { return feed.begin() == feed.end(); }})
            EXPECT_THAT(message_of<std::invalid_argument>(use), HasSubstr("forked child"));
        feed = lossless.subscribe();
        const std::array more{lossless.subscribe(), lossless.subscribe()};
        EXPECT_THAT(message_of([&] { return lossless.subscribe(); }), HasSubstr("max_subscribers"));
        _exit(HasFailure() ? 1 : 0);
    }));
    const std::array more{lossless.subscribe(), lossless.subscribe(), lossless.subscribe()};
    EXPECT_EQ(number_of(feed.receive()), 1);
}

}  // namespace
}  // namespace varena::test
