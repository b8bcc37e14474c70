// What becomes of a message for each way in which it, or the loop that has it, can end.

#include <random>

#include <pthread.h>

#include "letters.hpp"

namespace varena::test {
namespace {

static_assert(std::ranges::input_range<SharedQueue> && std::ranges::input_range<Subscription> &&
              !std::ranges::sized_range<SharedQueue>);

class Endings : public Channels {
protected:
    void send_up_to(std::size_t last) {
        for (std::size_t number = 1; number <= last; ++number) ASSERT_TRUE(send(jobs, number, 0s));
    }

    std::vector<Message> batch_of(std::size_t count) {
        std::vector<Message> batch;
        while (batch.size() != count) batch.push_back(jobs.try_receive().value());
        return batch;
    }

    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.capacity = 16});
};

TEST_F(Endings, TheLoopFinishesEachJobReadOrNotAndEndsWithTheQueue) {
    send_up_to(10);
    jobs.close();
    std::size_t count = 0;
    for (Message& job : jobs) {
        EXPECT_EQ(jobs.size(), 10 - ++count);
        EXPECT_TRUE(count % 2 == 0 || number_of(job) == count);
    }
    EXPECT_EQ(count, 10);
    EXPECT_TRUE(jobs.finished());
}

TEST_F(Endings, ALoopThatIsLeftGivesItsJobBackHoweverOftenAndThoughItWasRead) {
    send_up_to(3);
    for (int turn = 0; turn != 10; ++turn) {
        for (const Message& job : jobs) {
            EXPECT_TRUE(turn < 5 || number_of(job) == 1);
            break;
        }
    }
    EXPECT_THAT(drain(jobs), ElementsAre(Got{1, 1}, Got{2, 1}, Got{3, 1}));
}

TEST_F(Endings, AnExceptionInTheLoopRetriesItsJobAndIsNoFailure) {
    send_up_to(2);
    const auto outage = [&] {
        for (const Message& job : jobs) throw std::runtime_error(std::to_string(number_of(job)));
    };
    std::string order;
    for (int turn = 0; turn != 9; ++turn) order += message_of<std::runtime_error>(outage);
    EXPECT_EQ(order, "121212121");
    EXPECT_THAT(drain(jobs), ElementsAre(Got{2, 5}, Got{1, 6}));
}

TEST_F(Endings, AThreadThatIsCancelledInTheLoopGivesItsJobBack) {
    if (sanitized) GTEST_SKIP() << "the sanitizers do not follow a cancellation's unwinding";
    send_up_to(1);
    std::thread{[&] {
        for (const Message& job : jobs) {
            number_of(job);
            pthread_cancel(pthread_self());
            pthread_testcancel();
        }
    }}.join();
    EXPECT_THAT(drain(jobs), ElementsAre(Got{1, 1}));
}

TEST_F(Endings, AJobThatEndsOrIsMovedInTheLoopIsNotEndedAgain) {
    send_up_to(4);
    Message moved;
    for (Message& job : jobs) {
        const std::size_t number = number_of(job);
        if (number == 1) job.retry();
        if (number == 2) {
            moved = std::move(job);
        } else if (number == 3) {
            job.done();
            break;
        }
    }
    EXPECT_EQ(number_of(moved), 2);
    EXPECT_THAT(drain(jobs), ElementsAre(Got{4, 1}, Got{1, 2}));
}

TEST_F(Endings, ASubscriptionHasTheSameLoopAndItsOtherMessagesEndUnread) {
    SharedTopic news = SharedTopic::open_or_create(arena, "news");
    Subscription feed = news.subscribe();
    for (std::size_t number = 1; number != 7; ++number) send(news, number);
    news.close();
    static_cast<void>(feed.receive());
    feed.receive()->fail();
    for (const Message& each : feed) {
        if (number_of(each) == 4) break;
    }
    std::vector<Got> rest;
    for (const Message& each : feed) rest.emplace_back(number_of(each), each.attempts());
    EXPECT_THAT(rest, ElementsAre(Got{4, 1}, Got{5, 1}, Got{6, 1}));
}

TEST_F(Endings, EachWayOfReadingMakesAMessageDoneAlsoBeforeAMove) {
    const std::array<void (*)(const Message&), 3> reads{
        [](const Message& job) { static_cast<void>(job.as<char>()); },
        [](const Message& job) { static_cast<void>(job.bytes()); },
        [](const Message& job) { static_cast<void>(job.region()); }};
    for (const auto& read : reads) {
        send_up_to(5);
        std::vector<Message> kept;
        while (std::optional<Message> job = jobs.try_receive()) {
            on_threads(2, [&](std::size_t) { read(*job); });
            kept.push_back(std::move(*job));
        }
        kept.front() = {};
        kept.clear();
        EXPECT_EQ(jobs.size(), 0);
    }
}

TEST_F(Endings, AnEmptyMessageCountsAsReadAndARegionWithNoRootDoesNot) {
    Region region = arena.make_region();
    jobs.send_copy({});
    jobs.send(region.allocate(0), 0);
    jobs.send(region, nullptr);
    batch_of(3);
    EXPECT_EQ(jobs.size(), 1);
    EXPECT_TRUE(jobs.try_receive().value().region());
}

TEST_F(Endings, UnreadMessagesGoBackToTheirPlacesInWhateverOrderTheyEnd) {
    SharedQueue theirs = SharedQueue::open(SharedArena::open(name), "jobs");
    std::mt19937 random{5};
    for (int round = 0; round != 40; ++round) {
        const std::size_t count = 1 + random() % 16;
        send_up_to(count);
        std::vector<Message> batch = batch_of(1 + random() % count);
        std::ranges::shuffle(batch, random);
        batch.front() = {};
        batch.clear();
        EXPECT_EQ(theirs.size(), count);
        std::vector<Got> expected;
        while (expected.size() != count) expected.emplace_back(expected.size() + 1, 1);
        ASSERT_EQ(drain(round % 2 == 0 ? theirs : jobs), expected);
    }
}

TEST_F(Endings, AMessageThatGoesBackWakesAReceiver) {
    send_up_to(1);
    std::optional<Message> unread = jobs.receive();
    const std::jthread waiter{[&] { EXPECT_EQ(number_of(jobs.receive()), 1); }};
    usleep(10'000);
    unread.reset();
}

TEST_F(Endings, AThreadThatHasForgottenDoneIsToldAndLosesNothing) {
    const MisuseLog log;
    for (const std::size_t count : {1U, 4U}) {
        send_up_to(count);
        batch_of(count);
        batch_of(count);
        EXPECT_THAT(log.take(), testing::IsEmpty());
        batch_of(count);
        EXPECT_EQ(log.take(), std::vector(count, MisuseKind::unread_message));
        EXPECT_EQ(drain(jobs).size(), count);
    }
}

TEST_F(Endings, NeitherOtherThreadsNorWorkInBetweenAddUpToMisuse) {
    const MisuseLog log;
    send_up_to(8);
    for (int turn = 0; turn != 5; ++turn) std::jthread{[&] { batch_of(1); }}.join();
    for (std::size_t number = 1; number != 9; ++number) {
        jobs = SharedQueue::open(arena, "jobs");
        const Message first = std::move(batch_of(9 - number).front());
        EXPECT_EQ(number_of(first), number);
    }
}

}  // namespace
}  // namespace varena::test
