#include <csignal>
#include <list>

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "letters.hpp"

namespace varena::test {
namespace {

class Queue : public Channels {
protected:
    /// A process that receives a message, and keeps it.
    [[nodiscard]] Child holder() {
        return Child{[&] {
            const std::optional<Message> held = jobs.receive();
            ++signals[0];
            hang();
        }};
    }

    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.capacity = 8});
};

TEST_F(Queue, DeliversEveryWayInOrderThroughAnotherOpeningAndFreesIt) {
    SharedQueue theirs = SharedQueue::open(SharedArena::open(name), "jobs");
    const std::size_t empty = arena.stats().used;
    for (std::size_t first = 1; first < 100; first += 7) {
        for (std::size_t number = first; number != first + 7; ++number)
            ASSERT_TRUE(send(jobs, number));
        EXPECT_EQ(theirs.size(), 7);
        EXPECT_THAT(arena, is_whole());
        EXPECT_THAT(arena.names(), ElementsAre("jobs"));
        for (std::size_t number = first; number != first + 7; ++number) {
            const std::optional<Message> message = theirs.try_receive();
            ASSERT_EQ(number_of(message), number);
            EXPECT_EQ(message->attempts(), 1);
        }
        EXPECT_EQ(arena.stats().used, empty);
    }
    EXPECT_FALSE(theirs.receive(1ms));
    ASSERT_TRUE(jobs.send_copy({}));
    EXPECT_TRUE(theirs.receive().value().bytes().empty());
}

TEST_F(Queue, ABlockIsNotCopiedAndOutlivesItsSender) {
    EXPECT_TRUE(passes_in_child([&] {
        Region region = arena.make_region();
        int* block = region.make<int>(7);
        signals[0] = address_of(block);
        jobs.send(block, sizeof(int));
        jobs.send(region, region.make<int>(8));
        _exit(0);
    }));
    EXPECT_EQ(arena.reap(), 1);
    const Message first = jobs.receive().value();
    EXPECT_EQ(address_of(first.as<int>()), signals[0]);
    EXPECT_EQ(*first.as<int>(), 7);
    EXPECT_EQ(*jobs.receive()->as<int>(), 8);
}

TEST_F(Queue, CountsHeldMessagesAgainstItsCapacityAndARefusedSendChangesNothing) {
    for (std::size_t number = 1; number != 9; ++number) ASSERT_TRUE(send(jobs, number, 0s));
    std::optional<Message> held = jobs.receive();
    for (const Way way : ways) {
        const Draft draft{arena, way, 9};
        const std::size_t used = arena.stats().used;
        EXPECT_FALSE(draft.send_to(jobs, 1ms));
        EXPECT_TRUE(draft.is_still_ours());
        EXPECT_EQ(arena.stats().used, used);
    }
    EXPECT_EQ(jobs.size(), 7);
    const std::jthread sender{[&] { EXPECT_TRUE(send(jobs, 9)); }};
    held->done();
}

TEST_F(Queue, RetryAndUnwindingPutAMessageBackAlsoAfterClosing) {
    send(jobs, 1);
    send(jobs, 2);
    jobs.close();
    jobs.receive()->retry();
    EXPECT_THROW(
        {
            const std::optional<Message> job = jobs.receive();
            EXPECT_EQ(number_of(job), 2);
            throw std::runtime_error("the job failed");
        },
        std::runtime_error);
    std::optional<Message> job = jobs.receive();
    EXPECT_EQ(number_of(job), 1);
    EXPECT_EQ(job->attempts(), 2);
    job = jobs.receive();
    EXPECT_EQ(number_of(job), 2);
    EXPECT_FALSE(jobs.finished());
    job.reset();
    EXPECT_TRUE(jobs.finished());
}

TEST_F(Queue, ARegionCanBeSentOn) {
    send(jobs, 4);
    send(jobs, 5);
    const Region kept = jobs.receive()->region().value();
    EXPECT_FALSE(jobs.receive()->region());
    jobs.send(kept, kept.root());
    EXPECT_EQ(number_of(jobs.receive()), 4);
}

TEST_F(Queue, ANewThreadIsNotTakenForAnEndedOneThatReceived) {
    send(jobs, 1);
    jobs.close();
    std::optional<Message> handed_on;
    std::jthread{[&] { handed_on = jobs.receive(); }}.join();
    const std::jthread waiter{[&] { EXPECT_EQ(number_of(jobs.receive()), 1); }};
    usleep(20'000);
    handed_on->retry();
}

TEST_F(Queue, OneThatIsReadAndEndedDuringUnwindingIsDone) {
    send(jobs, 1);
    try {
        const detail::Undo finish{[&] { number_of(jobs.receive()); }};
        throw std::runtime_error("something else failed");
    } catch (const std::runtime_error&) {
        EXPECT_EQ(jobs.size(), 0);
    }
}

TEST_F(Queue, ClosingIsForGoodAndWaitsForWhatOthersHold) {
    send(jobs, 1);
    send(jobs, 2);
    Child other = holder();
    signals.await(0);
    SharedQueue again = SharedQueue::open_or_create(SharedArena::open(name), "jobs");
    std::optional<Message> own = jobs.receive();
    jobs.close();
    EXPECT_TRUE(again.closed());
    EXPECT_EQ(again.capacity(), 8);
    EXPECT_FALSE(send(again, 3));
    EXPECT_FALSE(again.receive());  // This thread holds one.
    own->done();
    const std::jthread killer{[&] {
        usleep(50'000);
        other.kill();
    }};
    EXPECT_EQ(number_of(again.receive()), 1);
    EXPECT_FALSE(again.receive());
    EXPECT_TRUE(jobs.finished());
}

TEST_F(Queue, ClosingWakesSendersAndReceivers) {
    SharedQueue full = SharedQueue::open_or_create(arena, "full", {.capacity = 1});
    send(full, 1);
    on_threads(5, [&](std::size_t thread) {
        if (thread != 0) {
            EXPECT_FALSE(thread % 2 == 0 ? send(full, 2) : jobs.receive().has_value());
            return;
        }
        usleep(10'000);
        jobs.close();
        full.close();
    });
}

TEST_F(Queue, WhatTheDeadHeldGoesToAReceiverThatSleepsPollsOrIsBusy) {
    const std::array<std::function<std::optional<Message>()>, 3> receivers{
        [&] { return jobs.receive(); },
        [&] {
            std::optional<Message> message;
            while (!(message = jobs.try_receive())) {
            }
            return message;
        },
        [&] {
            // It must come before the backlog, which never ends.
            while (send(jobs, 5, 0s)) {
            }
            std::optional<Message> message;
            while (number_of(message = jobs.receive()) == 5) message->retry();
            EXPECT_EQ(jobs.size(), 7);
            return message;
        }};
    for (std::size_t round = 1; const auto& receive : receivers) {
        send(jobs, round);
        Child doomed = holder();
        signals.await(0, round);
        EXPECT_FALSE(jobs.try_receive());
        doomed.kill();
        const Region successor =
            SharedArena::open(name).make_region();  // It takes the dead one's slot.
        const std::optional<Message> message = receive();
        EXPECT_EQ(number_of(message), round++);
        EXPECT_EQ(message->attempts(), 2);
    }
}

TEST_F(Queue, AStoppedProcessKeepsItsMessageAndHoldsUpNoOther) {
    send(jobs, 1);
    const Child stopped = holder();
    signals.await(0);
    kill(stopped.pid(), SIGSTOP);
    waitpid(stopped.pid(), nullptr, WUNTRACED);
    for (std::size_t number = 2; number != 100; ++number) {
        ASSERT_TRUE(send(jobs, number, 0s));
        ASSERT_EQ(number_of(jobs.try_receive()), number);
    }
    EXPECT_FALSE(jobs.receive(200ms));
}

TEST_F(Queue, ManySendersAndReceiversDeliverEachOnceInEachSendersOrder) {
    constexpr std::size_t each = sanitized ? 2000 : 10'000;
    const auto send_all = [&](std::size_t sender) {
        for (std::size_t turn = 1; turn <= each; ++turn)
            ASSERT_TRUE(send(jobs, sender * each + turn));
    };
    const auto receive_all = [&](std::size_t /*thread*/) {
        std::array<std::size_t, 4> newest{};
        while (const std::optional<Message> message = jobs.receive()) {
            const std::size_t number = number_of(message);
            ASSERT_GT(number, std::exchange(newest.at((number - 1) / each), number));
            signals[1] += number;
        }
    };
    Child receivers{[&] { on_threads(2, receive_all); }};
    Child senders{[&] { on_threads(2, [&](std::size_t thread) { send_all(2 + thread); }); }};
    {
        const std::jthread receiver{receive_all, 0};
        on_threads(2, send_all);
        EXPECT_TRUE(senders.succeeded());
        jobs.close();
    }
    EXPECT_TRUE(receivers.succeeded());
    EXPECT_EQ(signals[1], 4 * each * (4 * each + 1) / 2);
}

TEST_F(Queue, ASleeperIsWokenByEachMessageAndRestsBetween) {
    SharedQueue replies = SharedQueue::open_or_create(arena, "replies");
    Child echo{[&] {
        EXPECT_FALSE(jobs.receive(200ms));
        rusage usage{};
        getrusage(RUSAGE_SELF, &usage);
        EXPECT_LT(usage.ru_nvcsw, 50);
        ++signals[0];
        while (const std::optional<Message> message = jobs.receive())
            replies.send_copy(message->bytes());
    }};
    signals.await(0);
    const auto start = std::chrono::steady_clock::now();
    for (int turn = 0; turn != 300; ++turn) {
        usleep(300);
        send(jobs, 5);
        ASSERT_EQ(number_of(replies.receive()), 5);
    }
    // On its tick alone, it would take twelve seconds.
    EXPECT_LT(std::chrono::steady_clock::now() - start, 6s);
    jobs.close();
    EXPECT_TRUE(echo.succeeded());
}

TEST_F(Queue, AReadMessageThatIsAssignedOverDuringUnwindingIsDone) {
    send(jobs, 1);
    Message message = jobs.receive().value();
    number_of(message);
    try {
        const detail::Undo assign{[&] { message = {}; }};
        throw std::runtime_error("of something else");
    } catch (const std::runtime_error&) {
        EXPECT_EQ(jobs.size(), 0);
    }
}

TEST_F(Queue, AnInheritedMessageIsInert) {
    send(jobs, 1);
    send(jobs, 2);
    std::optional<Message> first = jobs.receive();
    std::optional<Message> second = jobs.receive();
    EXPECT_TRUE(passes_in_child([&] {
        EXPECT_EQ(number_of(first), 1);
        first.reset();
        EXPECT_TRUE(send(jobs, 3));
        second->retry();
    }));
    EXPECT_EQ(number_of(first), 1);
    EXPECT_EQ(jobs.size(), 1);
}

TEST_F(Queue, AllItsMemoryGoesWithItsNameAndItsLastUser) {
    for (std::size_t number = 1; number != 9; ++number) send(jobs, number);
    std::optional<Message> last = jobs.receive();
    arena.unpublish("jobs");
    jobs = SharedQueue::open_or_create(SharedArena::create_anonymous(tiny), "elsewhere");
    EXPECT_EQ(number_of(last), 1);
    last.reset();
    EXPECT_EQ(arena.stats().used, 0);
    std::vector<Region> all(2048);
    for (Region& region : all) region = arena.make_region();
}

TEST_F(Queue, OfAllWhoCreateItAtOnceEachGetsTheSame) {
    on_threads(8, [&](std::size_t thread) {
        SharedQueue mine = SharedQueue::open_or_create(SharedArena::open(name), "raced");
        send(mine, thread + 1);
    });
    EXPECT_EQ(SharedQueue::open(arena, "raced").size(), 8);
}

}  // namespace
}  // namespace varena::test
