// `history`, `type` and `remove_when_unused`.

#include "letters.hpp"

namespace varena::test {
namespace {

using ChannelOptions = Channels;

std::vector<std::size_t> numbers_in(Subscription feed) {
    std::vector<std::size_t> numbers;
    for (const Message& each : feed.until(0s)) numbers.push_back(number_of(each));
    EXPECT_EQ(feed.missed(), 0);
    return numbers;
}

TEST_F(ChannelOptions, ANewSubscriberFirstGetsTheHistoryAndNoMoreIsKept) {
    for (const WhenFull when_full : {WhenFull::wait, WhenFull::drop_oldest}) {
        for (const std::size_t capacity : {2U, 5U}) {
            SharedTopic pose = SharedTopic::open_or_create(
                arena, "pose",
                {.capacity = capacity, .when_full = when_full, .reopen = true, .history = 2});
            const std::size_t empty = arena.stats().used;
            EXPECT_THAT(numbers_in(pose.subscribe()), ElementsAre());
            send(pose, 1);
            EXPECT_THAT(numbers_in(pose.subscribe()), ElementsAre(1));
            for (std::size_t number = 2; number != 1000; ++number) {
                ASSERT_TRUE(send(pose, number, 0s));
                ASSERT_THAT(numbers_in(pose.subscribe()), ElementsAre(number - 1, number));
            }
            for (const std::size_t small : {5U, 10U}) send(pose, small);
            EXPECT_EQ(arena.stats().used, empty);
            pose.close();
            EXPECT_THAT(numbers_in(pose.subscribe()), ElementsAre(5, 10));
        }
    }
}

TEST_F(ChannelOptions, TheHistoryCountsAgainstANewSubscribersCapacity) {
    SharedTopic pose = SharedTopic::open_or_create(arena, "pose", {.capacity = 3, .history = 2});
    for (std::size_t number = 1; number != 8; ++number) send(pose, number);
    Subscription late = pose.subscribe();
    EXPECT_TRUE(send(pose, 8, 0s));
    EXPECT_FALSE(send(pose, 9, 0s));
    EXPECT_THAT(numbers_in(std::move(late)), ElementsAre(6, 7, 8));
    EXPECT_THAT(message_of<std::invalid_argument>(
                    [&] { return SharedTopic::open_or_create(arena, "long", {.history = 17}); }),
                HasSubstr("history is 17"));
}

TEST_F(ChannelOptions, TwoTypesThatDifferAreAnErrorThatShowsBoth) {
    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.type = "Job/1 \x1b ü"});
    SharedTopic::open_or_create(arena, "plain");
    const auto open = [&](const std::string& type, bool reopen = false) {
        return SharedQueue::open_or_create(arena, "jobs", {.reopen = reopen, .type = type});
    };
    EXPECT_EQ(open("").type(), open("Job/1 \x1b ü").type());
    EXPECT_EQ(SharedTopic::open_or_create(arena, "plain", {.type = "any"}).type(), "");
    EXPECT_EQ(code_of([&] { return open("Job/1"); }), SharedError::mismatch);
    EXPECT_THAT(message_of<std::system_error>([&] { return open("Job/2"); }),
                HasSubstr(R"(has the type "Job/1 \x1b ü", but "Job/2")"));
    EXPECT_THROW(open(std::string(4097, 'x')), std::invalid_argument);
    jobs.close();
    EXPECT_EQ(open(std::string(4096, 'x'), true).type().size(), 4096);
}

TEST_F(ChannelOptions, AnUnusedChannelGoesWithItsNameAndItsMessages) {
    std::optional first = SharedQueue::open_or_create(arena, "reply", {.remove_when_unused = true});
    for (std::size_t number = 1; number != 6; ++number) send(*first, number);
    std::optional<Message> held = SharedQueue::open(SharedArena::open(name), "reply").receive();
    first.reset();
    EXPECT_EQ(SharedQueue::open(arena, "reply").size(), 4);
    EXPECT_THAT(arena, is_whole());
    held.reset();
    EXPECT_THAT(arena.names(), ElementsAre());
    EXPECT_EQ(arena.stats().used, 0);
}

TEST_F(ChannelOptions, ItAlsoGoesWithALastUserThatIsKilled) {
    const std::array<std::function<void()>, 3> ways_to_notice{
        [&] { arena.reap(); }, [&] { static_cast<void>(SharedArena::open(name)); },
        [&] {
            EXPECT_EQ(code_of([&] { return SharedQueue::open(arena, "reply"); }),
                      std::errc::no_such_file_or_directory);
        }};
    for (const auto& notice : ways_to_notice) {
        EXPECT_TRUE(passes_in_child([&] {
            SharedQueue reply =
                SharedQueue::open_or_create(arena, "reply", {.remove_when_unused = true});
            for (std::size_t number = 1; number != 6; ++number) send(reply, number);
            _exit(0);
        }));
        EXPECT_THAT(arena, is_whole());
        EXPECT_THAT(arena.names(), ElementsAre());
        notice();
        EXPECT_EQ(arena.stats().used, 0);
    }
}

TEST_F(ChannelOptions, ThoseWhoHaveItOpenAtOnceAlwaysHaveTheSame) {
    on_threads(3, [&](std::size_t /*thread*/) {
        const SharedArena own = SharedArena::open(name);
        for (int turn = 0; turn != 500; ++turn) {
            SharedTopic first = SharedTopic::open_or_create(own, "passing",
                                                            {.when_full = WhenFull::drop_oldest,
                                                             .max_subscribers = 3,
                                                             .remove_when_unused = true});
            Subscription feed = first.subscribe();
            SharedTopic::open(own, "passing").send_copy({});
            ASSERT_TRUE(feed.try_receive());
        }
    });
    EXPECT_THAT(arena.names(), ElementsAre());
}

}  // namespace
}  // namespace varena::test
