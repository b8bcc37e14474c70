// Messages that keep failing, and are set aside.

#include <csignal>
#include <list>

#include <unistd.h>

#include "letters.hpp"
#include "shared/format/channel_layout.hpp"

namespace varena::test {
namespace {

class Failures : public Channels {
protected:
    void set_aside(std::size_t number) {
        ASSERT_TRUE(send(jobs, number, 0s));
        for (int turn = 0; turn != 3; ++turn) jobs.try_receive().value().fail();
    }

    /// A process that dies with what `take` gives it.
    void die_with(const std::function<std::optional<Message>()>& take) {
        EXPECT_TRUE(passes_in_child([&] {
            const std::optional<Message> held = take();
            _exit(held ? 0 : 1);
        }));
        arena.reap();
    }

    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.capacity = 4});
};

TEST_F(Failures, AJobCanBeSetAsideAtOnceEvenWithNoLimitAndThenBeRetried) {
    for (SharedQueue queue :
         {jobs, SharedQueue::open_or_create(arena, "patient", {.max_failures = unlimited})}) {
        ASSERT_TRUE(send(queue, 1));
        queue.try_receive().value().set_aside();
        queue.try_receive_failed().value().fail();
        EXPECT_FALSE(queue.try_receive());
        queue.try_receive_failed().value().retry();
        queue.try_receive().value().fail();
        EXPECT_THAT(drain(queue), ElementsAre(Got{1, 3}));
    }
}

TEST_F(Failures, AJobThatCrashesItsWorkersTakesThreeAndHoldsUpNoOther) {
    std::list<Child> workers;
    while (workers.size() != 5) {
        workers.emplace_back([&] {
            for (const Message& job : jobs) {
                if (number_of(job) == 7) raise(SIGKILL);
                ++signals[0];
            }
        });
    }
    for (std::size_t number = 1; number != 101; ++number) ASSERT_TRUE(send(jobs, number));
    jobs.close();
    EXPECT_EQ(std::ranges::count_if(workers, &Child::succeeded), 2);
    EXPECT_EQ(signals[0], 99);
    EXPECT_TRUE(jobs.finished());
    EXPECT_EQ(jobs.failed(), 1);
    EXPECT_THAT(arena, is_whole());
    EXPECT_EQ(number_of(jobs.try_receive_failed()), 7);
}

TEST_F(Failures, OnlyDeathsAndFailCountAndTheLastIsReportedInOneLine) {
    send(jobs, 1);
    testing::internal::CaptureStderr();
    jobs.receive()->fail();
    for (int turn = 0; turn != 5; ++turn) {
        jobs.receive()->retry();
        static_cast<void>(jobs.receive());
    }
    die_with([&] { return jobs.receive(); });
    EXPECT_EQ(jobs.failed(), 0);
    Message last = jobs.try_receive().value();
    EXPECT_EQ(last.attempts(), 8);
    last.fail();
    EXPECT_THAT(testing::internal::GetCapturedStderr(),
                testing::MatchesRegex("varena: the queue \"jobs\" in [^\n]* aside after 3 "
                                      "failures; `varena requeue`[^\n]*\n"));
    EXPECT_EQ(jobs.failed(), 1);
    EXPECT_EQ(jobs.size(), 0);
    EXPECT_FALSE(jobs.try_receive());
}

TEST_F(Failures, AFailedMessageGoesBackToItsPlace) {
    for (std::size_t number = 1; number != 4; ++number) send(jobs, number);
    std::array held{jobs.receive(), jobs.receive()};
    held[1]->fail();
    held[0]->fail();
    EXPECT_THAT(drain(jobs), ElementsAre(Got{1, 2}, Got{2, 2}, Got{3, 1}));
}

TEST_F(Failures, TheLimitIsTheCreatorsAndMayBeOneOrNone) {
    for (const std::size_t most : {std::size_t{1}, unlimited}) {
        const std::string key = std::to_string(most);
        SharedQueue::open_or_create(arena, key, {.max_failures = most});
        jobs = SharedQueue::open_or_create(arena, key);
        EXPECT_EQ(jobs.max_failures(), most);
        send(jobs, 1);
        std::size_t failures = 0;
        for (std::optional<Message> job; failures != 50 && (job = jobs.try_receive()); ++failures)
            job->fail();
        EXPECT_EQ(failures, std::min<std::size_t>(most, 50));
    }
    EXPECT_THAT(message_of<std::invalid_argument>(
                    [&] { return SharedQueue::open_or_create(arena, "x", {.max_failures = 0}); }),
                HasSubstr("max_failures is 0"));
}

TEST_F(Failures, RetryRequeuesWithAFreshCountAndDoneDiscards) {
    for (const std::size_t number : {4U, 2U, 3U}) set_aside(number);
    jobs.close();
    EXPECT_TRUE(jobs.finished());
    SharedQueue other = SharedQueue::open(SharedArena::open(name), "jobs");
    Message oldest = other.try_receive_failed().value();
    EXPECT_EQ(number_of(oldest), 4);
    EXPECT_EQ(oldest.attempts(), 3);
    oldest.retry();
    other.try_receive_failed()->done();
    EXPECT_EQ(jobs.failed(), 1);
    EXPECT_FALSE(jobs.finished());
    jobs.receive()->fail();
    jobs.receive()->fail();
    EXPECT_THAT(drain(jobs), ElementsAre(Got{4, 6}));
    EXPECT_EQ(number_of(jobs.try_receive_failed()), 3);
    EXPECT_FALSE(jobs.try_receive_failed());
}

TEST_F(Failures, AMessageStaysAsideIfItsExaminerDropsItThrowsFailsOrDies) {
    set_aside(1);
    const MisuseLog log;
    for (int turn = 0; turn != 3; ++turn) EXPECT_TRUE(jobs.try_receive_failed());
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::unread_message));
    EXPECT_ANY_THROW({
        const std::optional<Message> bad = jobs.try_receive_failed();
        throw std::runtime_error(std::to_string(number_of(bad)));
    });
    jobs.try_receive_failed().value().fail();
    die_with([&] { return jobs.try_receive_failed(); });
    EXPECT_EQ(jobs.size(), 0);
    EXPECT_EQ(jobs.try_receive_failed().value().attempts(), 3);
}

TEST_F(Failures, OneThatFinishesTheQueueIsCountedThoughItsWorkerHasYetToAnnounceIt) {
    using namespace detail::shared;
    send(jobs, 1);
    jobs.close();
    EXPECT_EQ(jobs.failed(), 0);
    const Region channel = arena.find("jobs").value();
    const ChannelGeometry geometry{channel.root<ChannelHeader>()->identity, 256};
    Word& state = geometry.view(channel.root<std::byte>()).slots[0].state;
    state = SlotState{state}.then(SlotState::set_aside, Owner::nobody).bits;
    EXPECT_EQ(SharedQueue::open(arena, "jobs").failed(), 1);
    EXPECT_TRUE(jobs.finished());
    EXPECT_EQ(jobs.failed(), 1);
}

TEST_F(Failures, ASendThrowsOnceNothingElseIsInItsWay) {
    for (std::size_t number = 1; number != 4; ++number) set_aside(number);
    send(jobs, 4);
    EXPECT_FALSE(send(jobs, 5, 1ms));
    {
        const std::jthread worker{[&] {
            usleep(10'000);
            for (int turn = 0; turn != 3; ++turn) jobs.receive()->fail();
        }};
        EXPECT_EQ(code_of([&] { return send(jobs, 5); }), SharedError::blocked);
    }
    for (const Way way : ways) {
        const Draft draft{arena, way, 5};
        EXPECT_THAT(message_of<std::system_error>([&] { return draft.send_to(jobs, 0s); }),
                    HasSubstr("varena requeue"));
        EXPECT_TRUE(draft.is_still_ours());
    }
    jobs.try_receive_failed()->done();
    EXPECT_TRUE(send(jobs, 5, 0s));
}

}  // namespace
}  // namespace varena::test
