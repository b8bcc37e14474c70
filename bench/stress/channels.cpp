// Jobs through a queue and a topic, between processes that are killed, stopped and restarted.

#include <cstdio>

#include <varena/core/misuse.hpp>
#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>

#include "chaos.hpp"
#include "common/process.hpp"

namespace varena::stress {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t max_failures = 2;

/// The account of one round. A job's key is its number.
struct Ledger {
    struct Job {
        std::atomic<bool> sent;
        std::atomic<bool> finished;
        std::atomic<std::uint32_t> holder;  ///< The last, unless that one put it back.
        std::atomic<std::uint32_t> attempts;
        std::atomic<std::uint32_t> failures;  ///< The calls of `fail` since it was last requeued.
    };
    static constexpr std::size_t most_jobs = 1U << 20U;
    static constexpr std::size_t most_processes = 1U << 16U;

    Counter next;
    std::array<Job, most_jobs> jobs;
    std::array<std::atomic<bool>, most_processes> killed;
};

Marked content_of(const Run& run, const Message& message) {
    const Marked marked = Marked::found_at(const_cast<std::uint64_t*>(message.as<std::uint64_t>()));
    run.expect(message.bytes().empty() || message.bytes().size() == marked.size,
               "a message has a wrong size");
    // A reused block holds another whole job, and so would seem intact.
    if (const std::optional<Region> whole = message.region())
        run.expect(whole->owns(marked.block), "a message's region lost its root");
    run.expect(marked.key < Ledger::most_jobs && marked.intact(), "a message was overwritten");
    return marked;
}

enum class End : unsigned char { done, retry, fail, unread };

End choose_end(Worker& worker) {
    return worker.one_in(4) ? static_cast<End>(1 + worker.below(3)) : End::done;
}

/// Notes that this process has a job now, and checks that no other has.
Ledger::Job& take(const Run& run, Ledger& ledger, const Message& message, std::uint32_t process) {
    Ledger::Job& job = ledger.jobs[content_of(run, message).key];
    const std::uint32_t before = job.holder.exchange(process);
    run.expect(before == 0 || ledger.killed[before],
               "a job was given out again, though its holder lives");
    return job;
}

void account_for(const Run& run, Ledger& ledger, Message message, std::uint32_t process, End end) {
    if (end == End::unread) return;
    Ledger::Job& job = take(run, ledger, message, process);
    run.expect(
        job.attempts.exchange(static_cast<std::uint32_t>(message.attempts())) < message.attempts(),
        "attempts() did not rise");
    run.expect(job.failures < max_failures, "a job was given out after its last failure");
    content_of(run, message);
    if (end == End::done) {
        job.finished = true;
        return;
    }
    job.holder = 0;
    if (end == End::retry) return message.retry();
    ++job.failures;
    message.fail();
}

bool requeue_one(const Run& run, Ledger& ledger, SharedQueue& jobs, std::uint32_t process) {
    std::optional<Message> message = jobs.try_receive_failed();
    if (!message) return false;
    Ledger::Job& job = take(run, ledger, *message, process);
    run.expect(message->attempts() >= max_failures, "a job was set aside too soon");
    job.failures = 0;
    job.holder = 0;
    message->retry();
    return true;
}

void send_one(Worker& worker, SharedArena& arena, Ledger& ledger, SharedQueue& jobs,
              SharedTopic& news) {
    const std::size_t number = ledger.next++;
    if (number >= Ledger::most_jobs) return;
    Region region = arena.make_region();
    Marked job = worker.allocate(region, worker.size_up_to(worker.one_in(100) ? 256_KiB : 1_KiB));
    job.key = number;
    job.write();
    const std::span bytes{static_cast<const std::byte*>(job.block), job.size};
    const bool shown = worker.one_in(4);
    shown ? news.send(region, job.block) : news.send_copy(bytes);
    // A region that was sent must not be changed, so its block cannot go on alone.
    const std::size_t way = shown ? 1 + worker.below(2) : worker.below(3);
    ledger.jobs[number].sent = way == 0   ? jobs.send(job.block, job.size, 5ms)
                               : way == 1 ? jobs.send(region, job.block, 5ms)
                                          : jobs.send_copy(bytes, 5ms);
}

void take_part(const Run& run, SharedArena arena, Ledger& ledger, std::uint32_t process,
               std::uint64_t seed) {
    SharedQueue jobs = SharedQueue::open(arena, "jobs");
    SharedTopic news = SharedTopic::open(arena, "news");
    std::atomic<bool> has_sender{false};
    const auto work = [&](Worker& worker) {
        if (!has_sender.exchange(true)) {
            while (true) send_one(worker, arena, ledger, jobs, news);
        }
        End end = End::done;
        for (Subscription feed = news.subscribe();;) {
            const std::optional<Message> read = feed.try_receive();
            if (std::optional<Message> job = jobs.receive(5ms)) {
                end = end == End::unread ? End::done : choose_end(worker);  // Else it is misuse.
                account_for(run, ledger, std::move(*job), process, end);
            }
            if (worker.one_in(10)) requeue_one(run, ledger, jobs, process);
            if (read) content_of(run, *read);
        }
    };
    on_workers(run, 2, work, seed);
}

void play_round(const Run& run, SharedArena& arena) {
    const bench::Shared<Ledger> ledger;
    SharedQueue jobs =
        SharedQueue::open_or_create(arena, "jobs", {.capacity = 256, .max_failures = max_failures});
    SharedTopic::open_or_create(
        arena, "news",
        {.when_full = WhenFull::drop_oldest, .max_subscribers = 2 * run.processes + 8});
    const std::size_t empty = arena.stats().used;
    Chaos chaos{run, arena,
                [&](const SharedArena& own, std::uint32_t process, std::uint64_t seed) {
                    take_part(run, own, *ledger, process, seed);
                },
                [&](std::uint32_t process) { ledger->killed[process] = true; }};
    while (run.going() && !run.board->failed && ledger->next < Ledger::most_jobs &&
           chaos.started() + 2 < Ledger::most_processes) {
        chaos.strike();
    }
    chaos.kill_all();

    jobs.close();
    arena.reap();
    // Nobody holds a job now, so each is done, waiting or set aside.
    constexpr std::uint32_t self = Ledger::most_processes - 1;
    std::size_t left = jobs.size() + jobs.failed();
    while (requeue_one(run, *ledger, jobs, self)) {
    }
    for (Message& job : jobs) {
        account_for(run, *ledger, std::move(job), self, End::done);
        --left;
    }
    run.expect(left == 0, "size() and failed() miscounted the jobs");
    for (const Ledger::Job& job : ledger->jobs)
        run.expect(!job.sent || job.finished, "a job was lost");
    run.expect(SharedTopic::open(arena, "news").subscribers() == 0, "a dead subscriber stayed");
    arena.reap();
    run.expect(arena.stats().used == empty, "a message leaked");
}

}  // namespace

void channel_crashes(const Run& run) {
    // Thousands of jobs are set aside, each with a line. The descriptor stays, for the sanitizers.
    stderr = std::fopen("/dev/null", "we");
    run.expect(stderr != nullptr, "cannot open /dev/null");
    static const Run* const current = &run;
    set_misuse_handler([](const Misuse& misuse) { current->fail(misuse.cause); });

    SharedArena arena = SharedArena::create_anonymous({.capacity = 64_GiB,
                                                       .max_participants = 2 * run.processes + 8,
                                                       .max_regions = 4095,
                                                       .max_names = 8192});
    while (run.going() && !run.board->failed) {
        play_round(run, arena);
        expect_nothing_leaked(run, arena);
    }
}

}  // namespace varena::stress
