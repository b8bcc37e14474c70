// Interrupts a process while it passes a message on, or uses a channel that goes with its users.

#include <unistd.h>

#include "letters.hpp"
#include "shared/channels/message_source.hpp"
#include "support/sweep.hpp"

namespace varena::test {
namespace {

/// A queue with one job, and a queue and a topic that it may go on to.
template <Way How>
struct Stages : SweptChannels {
    static constexpr std::size_t job = 1;
    static constexpr std::size_t filler = 2;
    static constexpr std::size_t may_be_taken = 0;

    Stages() {
        Draft{arena, How, job}.send_to(first);
        EXPECT_FALSE(topic.closed());  // Its only look for the dead, since the clock stands still.
    }

    /// A new object looks for dead users at its first call.
    [[nodiscard]] SharedQueue fresh(const char* queue) const {
        return SharedQueue::open(arena, queue);
    }

    void read_topic() {
        while (const std::size_t number = number_of(feed.try_receive()))
            arrivals += number == job ? 1 : 0;
    }

    // It goes round the topic's ring before that is recovered, and leaves the topic full. If it
    // gets the job, it makes the same move as the victim.
    void rival() {
        EXPECT_THAT(arena, is_whole());
        for (int turn = 0; turn != 3; ++turn) {
            read_topic();
            EXPECT_TRUE(Draft(arena, Way::small_copy, filler).send_to(topic, 0s));
        }
        if (std::optional<Message> again = fresh("first").try_receive()) {
            EXPECT_EQ(number_of(again), job);
            EXPECT_TRUE(second.send(std::move(*again), 0s));
        }
        EXPECT_THAT(arena, is_whole());
    }

    void expect_nothing_leaked(bool killed) {
        for (int turn = 0; turn != 2; ++turn) {
            arena.reap();
            read_topic();
        }
        arrivals += drain(first).size() + drain(second).size();
        const bool is_block = How == Way::block;
        EXPECT_GE(arrivals, signals[may_be_taken] != 0 ? 0 : 1);
        EXPECT_LE(arrivals, killed && !is_block ? 2 : 1);
        EXPECT_THAT(arena, is_whole());
        EXPECT_EQ(arena.stats().used, empty);
        for (SharedQueue* queue : {&first, &second, &first, &second})
            EXPECT_TRUE(queue->send_copy({}, 0s)) << "a slot was lost";
    }

    SharedQueue first = SharedQueue::open_or_create(arena, "first", {.capacity = 2});
    SharedQueue second = SharedQueue::open_or_create(arena, "second", {.capacity = 2});
    SharedTopic topic =
        SharedTopic::open_or_create(arena, "topic", {.capacity = 1, .max_subscribers = 1});
    Subscription feed = topic.subscribe();
    std::size_t empty = arena.stats().used;
    std::size_t arrivals = 0;
};

template <Way How, std::derived_from<detail::shared::Sender> Target>
void forward(Stages<How>& scene, const Traced& traced) {
    const SharedArena arena = SharedArena::open(scene.name);
    Target target = Target::open(arena, std::same_as<Target, SharedQueue> ? "second" : "topic");
    Message job = SharedQueue::open(arena, "first").receive().value();
    EXPECT_FALSE(target.closed());
    traced([&] { target.send(std::move(job), 0s); });
}

template <Way How>
void take(Stages<How>& scene, const Traced& traced) {
    SharedArena arena = SharedArena::open(scene.name);
    Region region = arena.make_region();
    Message job = SharedQueue::open(arena, "first").receive().value();
    scene.signals[scene.may_be_taken] = 1;
    const Letter* letter = nullptr;
    traced([&] { letter = static_cast<const Letter*>(job.take(region)); });
    EXPECT_TRUE(region.owns(letter) && letter->number == scene.job);
}

/// A process has died while it forwarded a block, just before or after it `Moved` that.
template <std::derived_from<detail::shared::Sender> Target, bool Moved>
void recover(Stages<Way::block>& scene, const Traced& traced) {
    const SharedArena arena = SharedArena::open(scene.name);
    const char* name = std::same_as<Target, SharedQueue> ? "second" : "topic";
    const SharedQueue first = SharedQueue::open(arena, "first");
    const Target target = Target::open(arena, name);
    EXPECT_TRUE(passes_in_child([&] {
        const SharedArena own = SharedArena::open(scene.name);
        const auto to = channel_of(Target::open(own, name));
        const Message job = SharedQueue::open(own, "first").receive().value();
        const auto [from, slot] =
            detail::shared::MessageSource::job_in(job, to->attachment().image());
        detail::shared::Parcel parcel = from->contents().parcel_in(slot);
        if (!Moved) parcel.handle = {};
        to->join();
        to->users().begin(detail::shared::UserState::busy);
        message_of<std::invalid_argument>(
            [&] { to->contents().put(to->slots().try_claim(to->owner()).value(), parcel); });
        _exit(0);
    }));
    traced([&] { static_cast<void>(first.closed() || target.closed()); });
}

TEST(HandoverSweep, ABlockIsForwardedToAQueueOnce) {
    sweep<Stages<Way::block>>({"forward_to_a_queue", forward<Way::block, SharedQueue>});
}
TEST(HandoverSweep, ABlockIsForwardedToATopicOnce) {
    sweep<Stages<Way::block>>({"forward_to_a_topic", forward<Way::block, SharedTopic>});
}
TEST(HandoverSweep, ASmallCopyIsForwardedAtLeastOnce) {
    sweep<Stages<Way::small_copy>>({"forward_a_copy", forward<Way::small_copy, SharedQueue>});
}
TEST(HandoverSweep, ARegionIsForwardedAtLeastOnce) {
    sweep<Stages<Way::region>>({"forward_a_region", forward<Way::region, SharedQueue>});
}
TEST(HandoverSweep, ABlockIsTakenOrStays) {
    sweep<Stages<Way::block>>({"take_a_block", take<Way::block>});
}
TEST(HandoverSweep, ASmallCopyIsTakenOrStays) {
    sweep<Stages<Way::small_copy>>({"take_a_copy", take<Way::small_copy>});
}
TEST(HandoverSweep, RecoveryKeepsABlockThatHadNotMoved) {
    sweep<Stages<Way::block>>({"recover_an_unmoved_block", recover<SharedQueue, false>});
}
TEST(HandoverSweep, RecoveryDeliversABlockThatHadMovedToAQueue) {
    sweep<Stages<Way::block>>({"recover_into_a_queue", recover<SharedQueue, true>});
}
TEST(HandoverSweep, RecoveryDeliversABlockThatHadMovedToATopic) {
    sweep<Stages<Way::block>>({"recover_into_a_topic", recover<SharedTopic, true>});
}

/// A topic with a history that goes with its last user, who is the victim or the rival.
struct Passing : SweptChannels {
    static SharedTopic open(const SharedArena& in) {
        return SharedTopic::open_or_create(
            in, "passing",
            {.capacity = 2, .max_subscribers = 2, .history = 1, .remove_when_unused = true});
    }

    void rival() {
        EXPECT_THAT(arena, is_whole());
        own = open(arena);
        EXPECT_TRUE(Draft(arena, Way::block, 2).send_to(*own, 0s));
        EXPECT_THAT(arena, is_whole());
    }

    void expect_nothing_leaked(bool /*killed*/) {
        arena.reap();
        // The name still shows the rival's topic, whose history may have a message of the victim's.
        EXPECT_NE(number_of(SharedTopic::open(arena, "passing").subscribe().try_receive()), 0);
        own.reset();
        EXPECT_THAT(arena.names(), testing::IsEmpty());
        EXPECT_THAT(arena, is_whole());
        EXPECT_EQ(arena.stats().used, 0);
    }

    std::optional<SharedTopic> own;
};

TEST(PassingSweep, TheNameGoesWithTheLastUserAndNotBefore) {
    sweep<Passing>({"leave_last", [](Passing& scene, const Traced& traced) {
                        const SharedArena arena = SharedArena::open(scene.name);
                        std::optional topic = Passing::open(arena);
                        Draft{arena, Way::region, 1}.send_to(*topic);
                        traced([&] { topic.reset(); });
                    }});
}

TEST(PassingSweep, TheHistoryIsWholeAndHasNoMoreThanItsLength) {
    sweep<Passing>({"renew_the_history", [](Passing& scene, const Traced& traced) {
                        const SharedArena arena = SharedArena::open(scene.name);
                        SharedTopic topic = Passing::open(arena);
                        Draft{arena, Way::block, 1}.send_to(topic);
                        const Draft next{arena, Way::block, 3};
                        traced([&] {
                            next.send_to(topic, 0s);
                            EXPECT_NE(number_of(topic.subscribe().try_receive()), 0);
                        });
                    }});
}

}  // namespace
}  // namespace varena::test
