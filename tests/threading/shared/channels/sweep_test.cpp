// Interrupts a process in the middle of each operation on a queue or a topic.

#include "support/sweep.hpp"

#include <unistd.h>

#include "letters.hpp"

namespace varena::test {
namespace {

/// A queue with messages 1 to 3, a topic with message 1, and a survivor that uses both.
struct Scene : SweptChannels {
    static constexpr std::size_t victims_letter = 4;
    static constexpr std::size_t rivals_letter = 5;
    static constexpr std::size_t victim_has_sent =
        6;  // The signals below count each letter's ends.

    Scene() {
        Draft{arena, Way::block, 1}.send_to(*jobs);
        Draft{arena, Way::region, 2}.send_to(*jobs);
        Draft{arena, Way::small_copy, 3}.send_to(*jobs);
        Draft{arena, Way::block, 1}.send_to(*frames);
    }

    [[nodiscard]] SharedArena opening() const { return SharedArena::open(name); }

    void end(std::optional<Message>& message) const {
        ++signals[number_of(message)];
        message.reset();
    }

    // A new object looks for dead users at its first call.
    void work_off() const {
        SharedQueue queue = SharedQueue::open(arena, "jobs");
        for (std::size_t left = queue.failed(); left != 0; --left)
            queue.try_receive_failed().value().retry();
        while (std::optional<Message> message = queue.try_receive()) end(message);
    }

    void rival() {
        EXPECT_THAT(arena, is_whole());
        rival_has_sent = Draft{arena, Way::block, rivals_letter}.send_to(*jobs, 0s);
        EXPECT_NE(rival_has_sent, jobs->closed());
        work_off();
        EXPECT_EQ(signals[rivals_letter], rival_has_sent ? 1 : 0);

        SharedTopic topic = SharedTopic::open(arena, "frames");
        for (int turn = 0; turn != 3; ++turn)
            EXPECT_TRUE(Draft(arena, Way::block, rivals_letter).send_to(topic, 0s));
        EXPECT_EQ(number_of(feed.try_receive()), rivals_letter);
        EXPECT_FALSE(
            SharedQueue::open_or_create(arena, "made", {.capacity = 2, .reopen = true}).closed());
        EXPECT_THAT(arena, is_whole());
    }

    void expect_nothing_leaked(bool killed) {
        work_off();
        for (const std::size_t number : {1U, 2U, 3U})
            EXPECT_THAT(signals[number].load(), testing::AnyOf(1, killed ? 2 : 1));
        EXPECT_THAT(signals[victims_letter].load(),
                    testing::AnyOf(signals[victim_has_sent].load(),
                                   killed ? 1 : signals[victim_has_sent].load()));
        for (int turn = 0; turn != 6 && rival_has_sent && !jobs->closed(); ++turn)
            EXPECT_TRUE(jobs->send_copy({}, 0s)) << "a slot was lost";

        while (number_of(feed.try_receive()) != 0) {
        }
        EXPECT_EQ(SharedTopic::open(arena, "frames").subscribers(), 1);
        for (const char* other : {"made", "doomed"}) arena.unpublish(other);
        arena.reap();
        EXPECT_THAT(arena, is_whole());
        EXPECT_EQ(arena.stats().used, empty);

        feed = {};
        jobs.reset();
        frames.reset();
        for (const char* channel : {"jobs", "frames"}) arena.unpublish(channel);
        std::vector<Region> regions(for_a_sweep.max_regions);
        for (Region& region : regions) region = arena.make_region();
        EXPECT_NE(regions[0].try_allocate(for_a_sweep.capacity), nullptr);
    }

    std::optional<SharedQueue> jobs =
        SharedQueue::open_or_create(arena, "jobs", {.capacity = 6, .max_failures = 2});
    std::optional<SharedTopic> frames = SharedTopic::open_or_create(
        arena, "frames", {.capacity = 2, .when_full = WhenFull::drop_oldest, .max_subscribers = 3});
    Subscription feed = frames->subscribe();
    std::size_t empty = arena.stats().used;
    bool rival_has_sent = false;
};

using Operation = OperationOn<Scene>;

// The first call of each is left out, with its look for dead users.
SharedQueue used_queue(const SharedArena& arena) {
    SharedQueue queue = SharedQueue::open(arena, "jobs");
    static_cast<void>(queue.size());
    return queue;
}

template <Way How>
void send(Scene& scene, const Traced& traced) {
    const SharedArena arena = scene.opening();
    SharedQueue queue = used_queue(arena);
    const Draft draft{arena, How, Scene::victims_letter};
    traced([&] { scene.signals[Scene::victim_has_sent] = draft.send_to(queue) ? 1 : 0; });
}

template <std::size_t Number>
void finish(Scene& scene, const Traced& traced) {
    SharedQueue queue = used_queue(scene.opening());
    std::optional<Message> message;
    while (number_of(message = queue.receive()) != Number) scene.end(message);
    ++scene.signals[Number];
    traced([&] { message->done(); });
}

/// Letter 1 has failed `Before` times, and `End` ends the next attempt. Two failures set it aside.
template <int Before, void (*End)(Message&)>
void give_back(Scene& scene, const Traced& traced) {
    SharedQueue queue = used_queue(scene.opening());
    for (int turn = 0; turn != Before; ++turn) queue.receive()->fail();
    Message message = (Before != 2 ? queue.try_receive() : queue.try_receive_failed()).value();
    traced([&] { End(message); });
}

void drop(Message& message) { message = {}; }
void fail(Message& message) { message.fail(); }
void retry(Message& message) { message.retry(); }

template <int Before>
void receive(Scene& scene, const Traced& traced) {
    SharedQueue queue = used_queue(scene.opening());
    for (int turn = 0; turn != Before; ++turn) queue.receive()->fail();
    std::optional<Message> message;
    traced([&] { message = Before != 2 ? queue.try_receive() : queue.try_receive_failed(); });
    if (message) scene.end(message);
}

struct Reader {
    explicit Reader(const Scene& scene) : arena(scene.opening()) {
        Draft{arena, Way::block, 2}.send_to(topic);
    }

    SharedArena arena;
    SharedTopic topic = SharedTopic::open(arena, "frames");
    Subscription feed = topic.subscribe();
};

/// A process has died with letter 1, which had failed `Before` times, and with one of the topic's.
template <int Before>
void recover(Scene& scene, const Traced& traced) {
    const SharedQueue queue = SharedQueue::open(scene.opening(), "jobs");
    const SharedTopic topic = SharedTopic::open(scene.opening(), "frames");
    EXPECT_TRUE(passes_in_child([&] {
        Reader reader{scene};
        SharedQueue own = used_queue(reader.arena);
        for (int turn = 0; turn != Before; ++turn) own.receive()->fail();
        const std::array held{own.receive(), reader.feed.receive()};
        _exit(0);
    }));
    traced([&] { static_cast<void>(queue.size() + topic.subscribers()); });
}

constexpr std::array operations{
    Operation{"send_a_small_copy", send<Way::small_copy>},
    Operation{"send_a_large_copy", send<Way::large_copy>},
    Operation{"send_a_block", send<Way::block>},
    Operation{"send_a_region", send<Way::region>},
    Operation{"receive", receive<0>},
    Operation{"receive_what_went_back", receive<1>},
    Operation{"receive_what_was_set_aside", receive<2>},
    Operation{"finish_a_block", finish<1>},
    Operation{"finish_a_region", finish<2>},
    Operation{"retry", give_back<0, retry>},
    Operation{"let_go_unread", give_back<1, drop>},
    Operation{"fail", give_back<0, fail>},
    Operation{"set_aside", give_back<1, fail>},
    Operation{"leave_aside", give_back<2, drop>},
    Operation{"requeue", give_back<2, retry>},
    Operation{"close",
              [](Scene& scene, const Traced& traced) {
                  SharedQueue queue = used_queue(scene.opening());
                  traced([&] { queue.close(); });
              }},
    Operation{"create",
              [](Scene& scene, const Traced& traced) {
                  const SharedArena arena = scene.opening();
                  traced([&] { SharedQueue::open_or_create(arena, "made", {.capacity = 2}); });
              }},
    Operation{"reopen",
              [](Scene& scene, const Traced& traced) {
                  const SharedArena arena = scene.opening();
                  const SharedQueueOptions small{.capacity = 2, .reopen = true};
                  SharedQueue::open_or_create(arena, "made", small).close();
                  traced([&] { SharedQueue::open_or_create(arena, "made", small); });
              }},
    Operation{"end_with_a_region_inside",
              [](Scene& scene, const Traced& traced) {
                  SharedArena arena = scene.opening();
                  {
                      SharedQueue doomed =
                          SharedQueue::open_or_create(arena, "doomed", {.capacity = 2});
                      Draft{arena, Way::region, 1}.send_to(doomed);
                  }
                  traced([&] { arena.unpublish("doomed"); });
              }},
    Operation{"recover", recover<0>},
    Operation{"recover_and_set_aside", recover<1>},
    Operation{"allocate_and_drop_for_bytes",
              [](Scene& scene, const Traced& traced) {
                  Reader reader{scene};
                  const std::size_t words = 1_MiB / sizeof(std::size_t);
                  auto* letter = static_cast<std::size_t*>(reader.topic.allocate(1_MiB));
                  std::fill_n(letter, words, 2);
                  letter[1] = words;
                  reader.topic.send(letter, 1_MiB);
                  void* block = nullptr;
                  traced([&] {
                      message_of([&] { return block = reader.topic.allocate(1_MiB, 0s); });
                  });
                  reader.arena.deallocate(block);
              }},
    Operation{"subscribe",
              [](Scene& scene, const Traced& traced) {
                  Reader reader{scene};
                  Subscription second;
                  traced([&] { second = reader.topic.subscribe(); });
                  number_of(second.try_receive());
              }},
    Operation{"send_to_a_topic_and_drop",
              [](Scene& scene, const Traced& traced) {
                  Reader reader{scene};
                  const Draft draft{reader.arena, Way::block, Scene::rivals_letter};
                  traced([&] { draft.send_to(reader.topic); });
              }},
    Operation{"read_a_topic",
              [](Scene& scene, const Traced& traced) {
                  Reader reader{scene};
                  traced([&] { EXPECT_NE(number_of(reader.feed.try_receive()), 0); });
              }},
    Operation{"unsubscribe",
              [](Scene& scene, const Traced& traced) {
                  Reader reader{scene};
                  traced([&] { reader.feed = {}; });
              }},
};

class ChannelSweep : public testing::TestWithParam<Operation> {};

TEST_P(ChannelSweep, LosesAndLeaksNothingWhereverItIsKilledOrStopped) { sweep(GetParam()); }

INSTANTIATE_TEST_SUITE_P(Channels, ChannelSweep, testing::ValuesIn(operations));

}  // namespace
}  // namespace varena::test
