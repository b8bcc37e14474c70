// Channels whose words a faulty program has overwritten.

#include <random>

#include "letters.hpp"
#include "shared/format/channel_layout.hpp"

namespace varena::test {
namespace {

using namespace detail::shared;

/// A small channel that has gone round its ring, and has messages.
struct Used {
    explicit Used(int kind) {
        if (kind == 0) {
            queue = SharedQueue::open_or_create(arena, "it", {.capacity = 4});
        } else {
            topic = SharedTopic::open_or_create(
                arena, "it",
                {.capacity = 4,
                 .when_full = kind == 1 ? WhenFull::wait : WhenFull::drop_oldest,
                 .max_subscribers = 2});
            feed = topic->subscribe();
        }
        work(20);
        for (int turn = 0; turn != 2; ++turn) send();
    }

    void send() { queue ? queue->send_copy({}, 0s) : topic->send_copy({}, 0s); }

    void work(int turns) {
        for (int turn = 0; turn != turns; ++turn) {
            send();
            static_cast<void>(queue ? queue->try_receive() : feed.try_receive());
            static_cast<void>(queue ? queue->size() : feed.missed());
        }
    }

    [[nodiscard]] ChannelHeader& header() const { return *arena.find("it")->root<ChannelHeader>(); }
    [[nodiscard]] ChannelGeometry geometry() const {
        return {header().identity, tiny.max_participants};
    }
    [[nodiscard]] ChannelView<Word> view() const {
        return geometry().view(reinterpret_cast<std::byte*>(&header()));
    }

    SharedArena arena = SharedArena::create_anonymous(tiny);
    std::optional<SharedQueue> queue;
    std::optional<SharedTopic> topic;
    Subscription feed;
};

TEST(DamagedChannel, AWrongLapInTheRingIsFoundAndGivesAnError) {
    for (int kind = 0; kind != 3; ++kind) {
        for (std::size_t cell = 0; cell != 8; ++cell) {
            for (const unsigned bit : {27U, 40U, 61U, 63U}) {
                SCOPED_TRACE(testing::Message{} << kind << ' ' << cell << ' ' << bit);
                Used used{kind};
                used.view().ring[cell] ^= std::uint64_t{1} << bit;
                EXPECT_THAT(used.arena.check().problems, testing::Contains(HasSubstr("ring")));
                EXPECT_EQ(code_of([&] { used.work(20); }), SharedError::damaged);
            }
        }
    }
}

TEST(DamagedChannel, APositionPastTheEndIsFoundAndGivesAnError) {
    for (int kind = 0; kind != 3; ++kind) {
        for (const bool of_sender : {false, true}) {
            Used used{kind};
            const ChannelView<Word> view = used.view();
            (of_sender   ? view.counters->tail
             : kind == 0 ? view.counters->head
                         : view.subscribers[0].cursor) += 1000;
            EXPECT_THAT(used.arena.check().problems, testing::Contains(HasSubstr("past its last")));
            EXPECT_EQ(code_of([&] { used.work(20); }), SharedError::damaged);
        }
    }
}

TEST(DamagedChannel, AMessageThatTheHeadHasPassedIsFound) {
    const Used used{0};
    ++used.view().counters->head;
    EXPECT_THAT(used.arena.check().problems, ElementsAre(HasSubstr("no receiver will get")));
}

TEST(DamagedChannel, NoGarbageMakesACallSpinOrCrash) {
    std::mt19937_64 random{1};
    const MisuseLog log;
    for (int round = 0; round != (sanitized ? 300 : 1500); ++round) {
        Used used{round % 3};
        // The tables before the slots, and the first of those.
        const std::span words{reinterpret_cast<Word*>(&used.header()) + 16,
                              (used.geometry().slots + 512) / sizeof(Word) - 16};
        for (int left = round % 4 == 0 ? 100 : 3; left != 0; --left) {
            Word& word = words[random() % words.size()];
            word = round % 8 == 0 ? random() : word ^ std::uint64_t{1} << random() % 64;
        }
        if (round % 5 == 0) std::ranges::generate(used.view().ring, std::ref(random));
        static_cast<void>(used.arena.check());
        message_of<std::exception>([&] { used.work(20); });
        used.arena.reap();
        log.take();
    }
}

}  // namespace
}  // namespace varena::test
