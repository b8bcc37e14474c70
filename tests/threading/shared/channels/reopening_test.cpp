// Opening a channel that exists: with other options, or after an earlier run has closed it.

#include <unistd.h>

#include "letters.hpp"

namespace varena::test {
namespace {

using Reopening = Channels;

TEST_F(Reopening, ATopicWaitsUnlessToldAndOnlyANamedPolicyMustMatch) {
    EXPECT_EQ(SharedTopic::open_or_create(arena, "log").when_full(), WhenFull::wait);
    SharedTopic::open_or_create(arena, "live", {.when_full = WhenFull::drop_oldest});
    EXPECT_EQ(SharedTopic::open_or_create(arena, "live").when_full(), WhenFull::drop_oldest);
    const auto asking = [&](const char* key, WhenFull policy) {
        return code_of(
            [&] { return SharedTopic::open_or_create(arena, key, {.when_full = policy}); });
    };
    EXPECT_EQ(asking("live", WhenFull::wait), SharedError::mismatch);
    EXPECT_EQ(asking("log", WhenFull::drop_oldest), SharedError::mismatch);
    EXPECT_FALSE(asking("log", WhenFull::wait) || asking("live", WhenFull::drop_oldest));
}

TEST_F(Reopening, ASendThrowsOnlyIfTheChannelWasFinishedWhenItWasOpened) {
    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs");
    SharedTopic news = SharedTopic::open_or_create(arena, "news");
    Subscription feed = news.subscribe();
    send(jobs, 1);
    send(news, 1);
    jobs.close();
    news.close();
    SharedQueue draining_jobs = SharedQueue::open(arena, "jobs");
    SharedTopic draining_news = SharedTopic::open(arena, "news");
    jobs.receive()->done();
    feed.receive()->done();
    SharedQueue late_jobs = SharedQueue::open_or_create(arena, "jobs");
    SharedTopic late_news = SharedTopic::open(arena, "news");

    using detail::shared::Sender;
    for (const Way way : ways) {
        const Draft draft{arena, way, 2};
        for (Sender* each : std::array<Sender*, 4>{&jobs, &news, &draining_jobs, &draining_news})
            EXPECT_FALSE(draft.send_to(*each));
        for (Sender* each : std::array<Sender*, 2>{&late_jobs, &late_news}) {
            EXPECT_THAT(message_of<std::system_error>([&] { return draft.send_to(*each); }),
                        HasSubstr("reopen"));
        }
        EXPECT_TRUE(draft.is_still_ours());
    }
    EXPECT_FALSE(late_jobs.receive());
}

TEST_F(Reopening, EachRunGetsAFreshQueueWithItsOwnOptionsAndAnOpenOneIsKept) {
    for (std::size_t run = 1; run != 4; ++run) {
        const SharedQueueOptions options{.capacity = run, .reopen = true};
        SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", options);
        EXPECT_EQ(jobs.capacity(), run);
        EXPECT_TRUE(send(jobs, run));
        EXPECT_EQ(SharedQueue::open_or_create(arena, "jobs", options).size(), 1);
        jobs.close();
        EXPECT_THAT(drain(jobs), ElementsAre(Got{run, 1}));
    }
}

TEST_F(Reopening, RefusesAQueueWithAMessageThatIsWaitingHeldOrSetAside) {
    const auto reopen = [&] {
        return SharedQueue::open_or_create(arena, "jobs", {.reopen = true});
    };
    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.max_failures = 1});
    send(jobs, 1);
    jobs.close();
    EXPECT_EQ(code_of(reopen), SharedError::closed);
    Message job = jobs.receive().value();
    EXPECT_EQ(code_of(reopen), SharedError::closed);
    job.fail();
    EXPECT_THAT(message_of<std::system_error>(reopen), HasSubstr("set aside"));
    EXPECT_EQ(number_of(jobs.try_receive_failed()), 1);
    EXPECT_FALSE(reopen().closed());
    EXPECT_TRUE(jobs.finished());
}

TEST_F(Reopening, RefusesATopicOnlyForALivingSubscriberThatIsBehind) {
    const auto reopen = [&] {
        return SharedTopic::open_or_create(arena, "news",
                                           {.when_full = WhenFull::drop_oldest, .reopen = true});
    };
    SharedTopic news = SharedTopic::open_or_create(arena, "news");
    Child behind{[&] {
        const Subscription feed = news.subscribe();
        ++signals[0];
        hang();
    }};
    signals.await(0);
    send(news, 1);
    news.close();
    EXPECT_EQ(code_of(reopen), SharedError::closed);
    behind.kill();
    EXPECT_EQ(reopen().when_full(), WhenFull::drop_oldest);
}

TEST_F(Reopening, OfAllWhoReopenAtOnceEachGetsTheSame) {
    for (int round = 0; round != 20; ++round) {
        SharedQueue::open_or_create(arena, "jobs").close();
        on_threads(4, [&](std::size_t thread) {
            SharedQueue mine =
                SharedQueue::open_or_create(SharedArena::open(name), "jobs", {.reopen = true});
            send(mine, thread + 1);
        });
        SharedQueue jobs = SharedQueue::open(arena, "jobs");
        ASSERT_EQ(drain(jobs).size(), 4);
    }
}

TEST_F(Reopening, AQueueThatIsJustBeingClosedNeverSeemsFinished) {
    std::vector<SharedQueue> queues;
    while (queues.size() != 2000) {
        queues.push_back(SharedQueue::open_or_create(arena, "raced", {.capacity = 1}));
        queues.back().send_copy({});
        arena.unpublish("raced");
    }
    const std::jthread closer{[&] {
        for (std::size_t index = 0; index != queues.size(); ++index) {
            while (signals[0] == index) std::this_thread::yield();
            queues[index].close();
        }
    }};
    for (const SharedQueue& each : queues) {
        ++signals[0];
        for (int look = 0; look != 100; ++look) EXPECT_FALSE(each.finished());
    }
}

TEST_F(Reopening, NoPublicationTakesTheNameOfAChannel) {
    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs");
    SharedTopic::open_or_create(arena, "news");
    send(jobs, 1);
    Region draft = arena.make_region();
    for (const char* key : {"jobs", "news"}) {
        const Region seen = arena.find(key).value();
        EXPECT_THAT(message_of<std::invalid_argument>([&] { draft.publish(key); }),
                    HasSubstr("a queue or a topic"));
        EXPECT_THROW(draft.try_publish(key, nullptr, seen), std::invalid_argument);
        EXPECT_FALSE(draft.try_publish(key));
    }
    EXPECT_EQ(SharedQueue::open(arena, "jobs").size(), 1);
    arena.unpublish("news");
    EXPECT_TRUE(draft.try_publish("news"));
}

}  // namespace
}  // namespace varena::test
