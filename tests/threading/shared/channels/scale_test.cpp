// Counts the instructions of the usual calls on a channel of the usual size, and at a hundred times
// that size. The clock stands still, so what is done only once in each tick is left out.

#include "letters.hpp"
#include "shared/format/channel_layout.hpp"
#include "support/stepper.hpp"

namespace varena::test {
namespace {

using Traced = Stepper::Trace;
using Scaled = std::function<void(SharedArena&, std::size_t, const Traced&)>;

constexpr std::array<std::byte, 8> small{};
constexpr std::array<std::byte, 100> block{};

void expect_no_growth(std::size_t usual, const Scaled& body) {
    const auto count = [&](std::size_t size) {
        return instructions_of([&](const Traced& traced) {
            SharedArena arena = SharedArena::create_anonymous();
            body(arena, size, traced);
        });
    };
    const std::size_t few = count(usual);
    const std::size_t many = count(100 * usual);
    std::cout << few << " instructions, and " << many << " at a hundred times the size\n";
    EXPECT_LT(many, few * 3 / 2);
}

SharedQueue queue_of(SharedArena& arena, std::size_t capacity) {
    SharedQueue queue = SharedQueue::open_or_create(arena, "jobs", {.capacity = capacity});
    queue.send_copy(small);
    queue.receive()->done();
    return queue;
}

std::vector<Subscription> subscribe(SharedTopic& topic, std::size_t count) {
    std::vector<Subscription> feeds(count);
    for (Subscription& each : feeds) each = topic.subscribe();
    return feeds;
}

TEST(ChannelScale, AFullQueueWhoseJobsEndOutOfOrder) {
    expect_no_growth(1024, [](SharedArena& arena, std::size_t capacity, const Traced& traced) {
        SharedQueue queue = queue_of(arena, capacity);
        while (queue.send_copy(small, 0s)) {
        }
        std::array<Message, 4> held;
        for (Message& each : held) each = *queue.receive();
        traced([&] {
            for (Message& each : held | std::views::reverse) {
                each.done();
                EXPECT_TRUE(queue.send_copy(small, 0s));
                EXPECT_FALSE(queue.send_copy(small, 0s));
            }
        });
    });
}

TEST(ChannelScale, AQueueWhoseClientsLeaveOrExitWithNothingInHand) {
    expect_no_growth(1024, [](SharedArena& arena, std::size_t capacity, const Traced& traced) {
        SharedQueue queue = queue_of(arena, capacity);
        SharedQueue::open(SharedArena::from_fd(arena.fd()), "jobs").send_copy(small);
        EXPECT_TRUE(passes_in_child([&] {
            queue.send_copy(small);
            queue.receive()->done();
            _exit(0);
        }));
        // A new object looks for dead users at its first call.
        SharedQueue fresh = SharedQueue::open(arena, "jobs");
        traced([&] { fresh.receive()->done(); });
    });
}

TEST(ChannelScale, WaitingOnAClosedQueueForWhatAnotherHolds) {
    expect_no_growth(1024, [](SharedArena& arena, std::size_t capacity, const Traced& traced) {
        SharedQueue queue = queue_of(arena, capacity);
        queue.send_copy(small);
        const Signals signals;
        const Child holder{[&] {
            const std::optional<Message> held = queue.receive();
            ++signals[0];
            hang();
        }};
        signals.await(0);
        queue.close();
        traced([&] { EXPECT_FALSE(queue.receive(1ns)); });
    });
}

TEST(ChannelScale, AQueueAmongManyChannelsWithManyUsers) {
    expect_no_growth(2, [](SharedArena& arena, std::size_t count, const Traced& traced) {
        std::vector<Subscription> others;
        std::vector<SharedTopic> own;
        for (std::size_t index = 0; index != count; ++index) {
            own.push_back(SharedTopic::open_or_create(arena, std::to_string(index)));
            others.push_back(
                SharedTopic::open(SharedArena::from_fd(arena.fd()), std::to_string(index))
                    .subscribe());
        }
        queue_of(arena, 16).send_copy(block);
        traced([&] {
            SharedQueue queue = SharedQueue::open(arena, "jobs");
            queue.send_copy(block);
            queue.receive()->done();
        });
    });
}

TEST(ChannelScale, ComingReadingAndLeavingALargeTopic) {
    expect_no_growth(1024, [](SharedArena& arena, std::size_t capacity, const Traced& traced) {
        SharedTopic topic = SharedTopic::open_or_create(arena, "news", {.capacity = capacity});
        topic.send_copy(block);
        traced([&] {
            Subscription feed = topic.subscribe();
            for (int turn = 0; turn != 3; ++turn) topic.send_copy(block);
            feed.receive()->retry();
            topic.close();
            EXPECT_FALSE(feed.finished());
            feed = {};
        });
    });
}

TEST(ChannelScale, SendingSmallMessagesRoundALargeTopic) {
    expect_no_growth(1024, [](SharedArena& arena, std::size_t capacity, const Traced& traced) {
        SharedTopic topic = SharedTopic::open_or_create(arena, "news", {.capacity = capacity});
        const auto& identity = *arena.find("news")->root<detail::shared::ChannelIdentity>();
        for (std::size_t left = detail::shared::ChannelGeometry{identity, 1}.slot_count; left != 1;
             --left)
            topic.send_copy(small);
        traced([&] {
            for (int turn = 0; turn != 3; ++turn) topic.send_copy(small);
        });
    });
}

// The last to read a message looks at no more than the others have left for it.
TEST(ChannelScale, ReadingAndHoldingAmongManySubscribers) {
    expect_no_growth(10, [](SharedArena& arena, std::size_t count, const Traced& traced) {
        SharedTopic topic = SharedTopic::open_or_create(arena, "news", {.max_subscribers = count});
        std::vector<Subscription> feeds = subscribe(topic, count);
        for (int turn = 0; turn != 4; ++turn) topic.send_copy(block);
        for (Subscription& each : std::span{feeds}.first(count - 2))
            EXPECT_EQ(std::ranges::distance(each.until(0s)), 4);
        traced([&] {
            for (Subscription& each : std::span{feeds}.last(2)) {
                const std::array held{each.receive(), each.receive(), each.receive(),
                                      each.receive()};
            }
        });
    });
}

TEST(ChannelScale, SendingPastManyStalledSubscribers) {
    for (const WhenFull when_full : {WhenFull::drop_oldest, WhenFull::wait}) {
        expect_no_growth(10, [&](SharedArena& arena, std::size_t count, const Traced& traced) {
            SharedTopic topic = SharedTopic::open_or_create(
                arena, "news", {.when_full = when_full, .max_subscribers = count});
            std::vector<Subscription> feeds = subscribe(topic, count);
            // All are stalled behind one who reads, or just the last is.
            const std::size_t readers = when_full == WhenFull::wait ? count - 1 : 1;
            for (int turn = 0; turn != 20; ++turn) {
                topic.send_copy(block, 0s);
                for (Subscription& each : std::span{feeds}.first(readers))
                    static_cast<void>(each.try_receive());
            }
            traced([&] {
                for (int turn = 0; turn != 4; ++turn)
                    EXPECT_EQ(topic.send_copy(block, 0s), when_full != WhenFull::wait);
            });
        });
    }
}

}  // namespace
}  // namespace varena::test
