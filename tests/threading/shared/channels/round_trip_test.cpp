// Memory leaves through one thread, passes through another process, and comes back to a second
// thread. Nothing else orders the two, so ThreadSanitizer reports a race unless it is told.

#include "letters.hpp"

namespace varena::test {
namespace {

class RoundTrip : public Channels {
protected:
    static constexpr std::size_t words = 9000;

    static std::size_t* block_in(Region& region, std::size_t number) {
        const std::span block = region.make_array<std::size_t>(words);
        std::ranges::fill(block, number);
        return block.data();
    }

    /// One after the other. `first` and `last` have threads of their own.
    void run(const std::function<void()>& first, const std::function<void()>& abroad,
             const std::function<void()>& last) {
        Child child{[&] {
            signals.await(0);
            abroad();
            signals[3] = signals[2].load();  // A word that the first thread has not touched.
            ++signals[1];
        }};
        on_threads(2, [&](std::size_t thread) {
            if (thread == 0) {
                first();
                ++signals[0];
            } else {
                signals.await(1);
                last();
            }
        });
        EXPECT_TRUE(child.succeeded());
    }

    void note_place(const void* block) { signals[2] = arena.offset_of(block); }
    void expect_same_place(const void* block) { EXPECT_EQ(arena.offset_of(block), signals[3]); }

    SharedQueue there = SharedQueue::open_or_create(arena, "there");
    SharedQueue back = SharedQueue::open_or_create(arena, "back");
};

TEST_F(RoundTrip, ABlockThatWasSentComesBackInAMessage) {
    run(
        [&] {
            Region region = arena.make_region();
            std::size_t* block = block_in(region, 1);
            note_place(block);
            there.send(block, words * sizeof *block);
        },
        [&] {
            there.receive().value().done();
            Region region = arena.make_region();
            back.send(block_in(region, 2), words * sizeof(std::size_t));
        },
        [&] {
            const Message message = back.receive().value();
            expect_same_place(message.as<std::size_t>());
            EXPECT_EQ(*message.as<std::size_t>(), 2);
        });
}

TEST_F(RoundTrip, ABlockThatWasFreedComesBackInAMessage) {
    Region own = arena.make_region();
    run(
        [&] {
            std::size_t* block = block_in(own, 1);
            note_place(block);
            arena.deallocate(block);
        },
        [&] {
            Region region = arena.make_region();
            back.send(block_in(region, 2), words * sizeof(std::size_t));
        },
        [&] {
            const Message message = back.receive().value();
            expect_same_place(message.as<std::size_t>());
            EXPECT_EQ(*message.as<std::size_t>(), 2);
        });
}

TEST_F(RoundTrip, ABlockThatWasReadComesBackInAnAllocation) {
    Region own = arena.make_region();
    SharedTopic topic = SharedTopic::open_or_create(arena, "topic");
    Subscription feed = topic.subscribe();
    Child slower{[&] {
        Subscription second = topic.subscribe();
        Region region = arena.make_region();
        topic.send(block_in(region, 1), words * sizeof(std::size_t));
        signals.await(0);
        EXPECT_TRUE(second.receive());
        ++signals[4];
    }};
    run(
        [&] {
            const Message message = feed.receive().value();
            note_place(message.as<std::size_t>());
            EXPECT_EQ(*message.as<std::size_t>(), 1);
        },
        [&] { signals.await(4); }, [&] { expect_same_place(block_in(own, 2)); });
    EXPECT_TRUE(slower.succeeded());
}

}  // namespace
}  // namespace varena::test
