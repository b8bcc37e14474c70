// Stopping a wait, polling instead, and what a long wait costs.

#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>

#include "letters.hpp"

namespace varena::test {
namespace {

class Waits : public Channels {
protected:
    static bool is_readable(int fd, std::chrono::milliseconds within) {
        pollfd request{.fd = fd, .events = POLLIN, .revents = 0};
        return poll(&request, 1, static_cast<int>(within.count())) == 1 &&
               request.revents == POLLIN;
    }

    /// How often the threads of this process go to sleep during an action.
    static long sleeps_in(const std::function<void()>& action) {
        rusage before{};
        rusage after{};
        getrusage(RUSAGE_SELF, &before);
        action();
        getrusage(RUSAGE_SELF, &after);
        return after.ru_nvcsw - before.ru_nvcsw;
    }

    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.capacity = 4});
    SharedTopic news = SharedTopic::open_or_create(arena, "news");
};

constexpr Timeout five_seconds = 5s;
static_assert(five_seconds.length() == 5s);

TEST_F(Waits, ARequestToStopEndsEachKind) {
    SharedQueue full = SharedQueue::open_or_create(arena, "full", {.capacity = 1});
    full.send(full.allocate(200_MiB), 200_MiB);
    Subscription feed = news.subscribe();
    const std::vector<std::function<bool(const std::stop_token&)>> waits{
        [&](const auto& stop) { return jobs.receive(stop).has_value(); },
        [&](const auto& stop) { return feed.receive({1h, stop}).has_value(); },
        [&](const auto& stop) { return full.send_copy({}, stop); },
        [&](const auto& stop) { return jobs.allocate(100_MiB, stop) != nullptr; },
        [&](const auto& stop) { return arena.wait_for("never", stop).has_value(); },
        [&](const auto& stop) { return jobs.until(stop).begin() != std::default_sentinel; }};
    std::vector<std::jthread> waiters;
    waiters.reserve(waits.size());
    for (const auto& wait : waits)
        waiters.emplace_back([&](const std::stop_token& stop) { EXPECT_FALSE(wait(stop)); });
    usleep(200'000);
    const auto start = std::chrono::steady_clock::now();
    waiters.clear();
    EXPECT_LT(std::chrono::steady_clock::now() - start, 800ms) << "they were not woken";
    EXPECT_FALSE(jobs.receive({1ms, std::stop_source{}.get_token()}));
}

TEST_F(Waits, AStoppedLoopEndsThoughJobsAreWaitingAndLosesNone) {
    for (const std::size_t number : {1U, 2U, 3U}) send(jobs, number);
    std::stop_source source;
    for (const Message& job : SharedQueue::open(arena, "jobs").until(source.get_token())) {
        if (number_of(job) == 1) source.request_stop();
    }
    EXPECT_FALSE(send(jobs, 4, source.get_token()));
    EXPECT_EQ(jobs.allocate(100, source.get_token()), nullptr);
    std::vector<std::size_t> rest;
    for (const Message& job : jobs.until(1ms)) rest.push_back(number_of(job));
    EXPECT_THAT(rest, ElementsAre(2, 3));
}

TEST_F(Waits, AQueuesDescriptorIsReadableWhileItHasMessagesOrIsFinished) {
    send(jobs, 1);
    const int fd = jobs.ready_fd();
    EXPECT_EQ(SharedQueue{jobs}.ready_fd(), fd);
    EXPECT_TRUE(is_readable(fd, 0ms));
    for (std::size_t number = 2; number != 200; ++number) {
        std::optional<Message> job = jobs.try_receive();
        ASSERT_FALSE(is_readable(fd, 0ms));
        if (number % 2 == 0) {
            job->retry();
        } else {
            job->done();
            send(jobs, number);
        }
        ASSERT_TRUE(is_readable(fd, 10s));
        ASSERT_TRUE(is_readable(fd, 0ms));
    }
    std::optional<Message> last = jobs.try_receive();
    jobs.close();
    EXPECT_FALSE(is_readable(fd, 50ms));
    last->done();
    EXPECT_TRUE(is_readable(fd, 10s));
    EXPECT_FALSE(jobs.try_receive());
    EXPECT_TRUE(is_readable(fd, 0ms));
}

TEST_F(Waits, EachSubscriptionHasADescriptorThatGoesWithIt) {
    Subscription first = news.subscribe();
    Subscription second = news.subscribe();
    const std::array fds{first.ready_fd(), second.ready_fd()};
    EXPECT_FALSE(is_readable(fds[0], 0ms));
    send(news, 1);
    EXPECT_TRUE(is_readable(fds[0], 10s) && is_readable(fds[1], 10s));
    std::optional<Message> held = first.try_receive();
    EXPECT_TRUE(!is_readable(fds[0], 0ms) && is_readable(fds[1], 0ms));
    held->retry();
    EXPECT_TRUE(is_readable(fds[0], 10s));
    held = first.try_receive();
    news.close();
    EXPECT_TRUE(is_readable(fds[0], 10s));
    first = {};
    EXPECT_EQ(fcntl(fds[0], F_GETFD), -1);
    EXPECT_THROW(static_cast<void>(first.ready_fd()), std::invalid_argument);
}

TEST_F(Waits, AForkedChildGetsADescriptorOfItsOwn) {
    if (sanitized) GTEST_SKIP() << "a sanitizer cannot start threads in the child of many";
    const int parents = jobs.ready_fd();
    send(jobs, 1);
    ASSERT_TRUE(is_readable(parents, 10s));
    EXPECT_TRUE(passes_in_child([&] {
        EXPECT_EQ(number_of(jobs.try_receive()), 1);
        const int own = jobs.ready_fd();
        EXPECT_FALSE(is_readable(own, 0ms));
        send(jobs, 2);
        EXPECT_TRUE(is_readable(own, 10s));
    }));
    EXPECT_TRUE(is_readable(parents, 0ms));
}

TEST_F(Waits, ADescriptorThatIsSetTakesNoWakeUpFromAReceiver) {
    SharedQueue replies = SharedQueue::open_or_create(arena, "replies");
    send(jobs, 5);
    SharedQueue ignored = SharedQueue::open(arena, "jobs");
    ASSERT_TRUE(is_readable(ignored.ready_fd(), 0ms));
    const std::jthread echo{[&] {
        for (Message& job : jobs) replies.send(std::move(job));
    }};
    const auto start = std::chrono::steady_clock::now();
    for (int turn = 0; turn != 200; ++turn) {
        EXPECT_EQ(number_of(replies.receive()), 5);
        usleep(300);
        send(jobs, 5);
    }
    EXPECT_LT(std::chrono::steady_clock::now() - start, 3s) << "on its tick it would take 8 s";
    jobs.close();
}

TEST_F(Waits, SleepersThatNoDeathCanConcernRest) {
    Subscription feed = news.subscribe();
    const Child other{[&] {
        const Subscription own = news.subscribe();
        EXPECT_EQ(jobs.size(), 0);
        hang();
    }};
    // Every 40 ms it would be 25 for each.
    const long sleeps = sleeps_in([&] {
        EXPECT_GE(jobs.ready_fd(), 0);
        on_threads(2, [&](std::size_t thread) {
            EXPECT_FALSE(thread == 0 ? jobs.receive(1s) : feed.receive(1s));
        });
    });
    EXPECT_LT(sleeps, sanitized ? 45 : 25);
}

// The doomed one has slept longest, so it would be the only one to hear a single ring.
TEST_F(Waits, OneWhoWasRestingNoticesTheDeathOfALaterHolder) {
    Child doomed{[&] {
        const std::optional<Message> held = jobs.receive();
        ++signals[0];
        hang();
    }};
    usleep(20'000);
    std::chrono::steady_clock::time_point killed;
    const std::jthread resting{[&] {
        std::optional<Message> job;
        while ((job = jobs.receive())->attempts() == 1) {  // It was faster than the doomed one.
            job.reset();
            signals.await(0);
        }
        job->done();
        signals.await(1);
        EXPECT_LT(std::chrono::steady_clock::now() - killed, 600ms);
    }};
    usleep(200'000);
    send(jobs, 1);
    signals.await(0);
    killed = std::chrono::steady_clock::now();
    ++signals[1];
    doomed.kill();
}

TEST_F(Waits, ADescriptorTellsOfAJobWhoseHolderHasDied) {
    send(jobs, 1);
    Child doomed{[&] {
        const std::optional<Message> held = jobs.receive();
        ++signals[0];
        hang();
    }};
    signals.await(0);
    EXPECT_FALSE(is_readable(jobs.ready_fd(), 100ms));
    doomed.kill();
    EXPECT_TRUE(is_readable(jobs.ready_fd(), 10s));
    EXPECT_THAT(drain(jobs), ElementsAre(Got{1, 2}));
}

}  // namespace
}  // namespace varena::test
