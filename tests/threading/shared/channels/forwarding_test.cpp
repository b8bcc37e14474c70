#include "letters.hpp"
#include "shared/channels/message_source.hpp"

namespace varena::test {
namespace {

class Forwarding : public Channels {
protected:
    SharedQueue first = SharedQueue::open_or_create(arena, "first", {.max_failures = 1});
    SharedQueue second = SharedQueue::open_or_create(arena, "second", {.capacity = 1});
    SharedTopic last = SharedTopic::open_or_create(arena, "last");
    std::size_t empty = arena.stats().used;
};

TEST_F(Forwarding, MovesEveryKindOfMessageThroughStagesAndCopiesOnlyTheSmall) {
    Subscription feed = last.subscribe();
    SharedQueue other_opening = SharedQueue::open(SharedArena::open(name), "second");
    for (const Way way : ways) {
        Draft{arena, way, 7}.send_to(first);
        first.receive()->retry();
        Message job = first.receive().value();
        const Letter* place = job.as<Letter>();
        ASSERT_TRUE(other_opening.send(std::move(job)));
        EXPECT_TRUE(job.bytes().empty());  // NOLINT(bugprone-use-after-move)
        job = second.receive().value();
        EXPECT_EQ(job.attempts(), 1);
        ASSERT_TRUE(last.send(std::move(job)));
        const Message seen = feed.receive().value();
        EXPECT_EQ(number_of(seen), 7);
        EXPECT_EQ(seen.as<Letter>() == place, way != Way::small_copy);
        EXPECT_THAT(arena, is_whole());
    }
    EXPECT_EQ(first.size() + second.size(), 0);
    EXPECT_EQ(arena.stats().used, empty);
}

// NOLINTBEGIN(bugprone-use-after-move): a send that fails leaves the message.

TEST_F(Forwarding, AMessageThatFindsNoRoomIsAsItWas) {
    send(second, 1);
    last.close();
    for (const Way way : ways) {
        Draft{arena, way, 7}.send_to(first);
        {
            Message job = first.receive().value();
            EXPECT_FALSE(second.send(std::move(job), 1ms) || last.send(std::move(job)));
        }
        EXPECT_THAT(drain(first), ElementsAre(Got{7, 1}));
    }
}

TEST_F(Forwarding, AJobThatWasReadAndThenRefusedIsNotLost) {
    send(first, 2);
    std::stop_source source;
    for (Message& job : first.until(source.get_token())) {
        EXPECT_EQ(number_of(job), 2);
        source.request_stop();
        second.send(std::move(job), source.get_token());
    }
    {
        Message job = first.receive(0s).value();
        EXPECT_EQ(number_of(job), 2);
        EXPECT_FALSE(second.send(std::move(job), source.get_token()));
    }
    for (Message& job : first.until(0s)) {
        EXPECT_FALSE(second.send(std::move(job), source.get_token()));
        EXPECT_EQ(number_of(job), 2);
    }
    EXPECT_EQ(first.size(), 0);
}

TEST_F(Forwarding, WhatWasSetAsideCanGoToAnotherQueueAndAJobToItsOwn) {
    send(first, 2);
    first.receive()->fail();
    EXPECT_TRUE(second.send(first.try_receive_failed().value()));
    EXPECT_TRUE(first.send(second.receive().value()));
    EXPECT_TRUE(first.send(first.receive().value()));
    EXPECT_EQ(first.failed(), 0);
    EXPECT_THAT(drain(first), ElementsAre(Got{2, 1}));
}

TEST_F(Forwarding, WhatCannotMoveIsNamedAndStays) {
    SharedArena foreign = SharedArena::create_anonymous(tiny);
    SharedQueue abroad = SharedQueue::open_or_create(foreign, "abroad");
    Region own = arena.make_region();
    Region theirs = foreign.make_region();
    Region of_a_channel = *arena.find("second");
    Region none;
    Subscription feed = last.subscribe();
    send(last, 2);
    send(first, 2);
    send(first, 4);
    Message shared = feed.receive().value();
    Message block = first.receive().value();
    Message region = first.receive().value();
    const auto said = [](const std::function<bool()>& action) {
        return message_of<std::invalid_argument>(action);
    };
    EXPECT_THAT(said([&] { return second.send(Message{}); }), HasSubstr("holds nothing"));
    EXPECT_THAT(said([&] { return second.send(std::move(shared)); }), HasSubstr("all subscribers"));
    EXPECT_THAT(said([&] { return shared.take(own); }), HasSubstr("all subscribers"));
    EXPECT_THAT(said([&] { return abroad.send(std::move(block)); }), HasSubstr("cannot move to"));
    EXPECT_THAT(said([&] { return block.take(theirs); }), HasSubstr("cannot move to"));
    EXPECT_THAT(said([&] { return block.take(none); }), HasSubstr("holds nothing"));
    EXPECT_THAT(said([&] { return block.take(of_a_channel); }), HasSubstr("of a channel"));
    EXPECT_THAT(said([&] { return region.take(own); }), HasSubstr("whole region"));
    EXPECT_TRUE(passes_in_child([&] {
        EXPECT_THAT(said([&] { return second.send(std::move(block)); }), HasSubstr("forked child"));
    }));
    EXPECT_EQ(number_of(shared) + number_of(block) + number_of(region), 8);
}

// NOLINTEND(bugprone-use-after-move)

TEST_F(Forwarding, TakenBytesOutliveTheQueueAndFreeItsSlot) {
    Region mine = arena.make_region();
    std::vector<Letter*> kept;
    for (std::size_t number = 1; number != 41; ++number) {
        const Way way = ways[number % 4];
        ASSERT_TRUE(Draft(arena, way, number).send_to(second, 0s));
        Message job = second.receive().value();
        const Letter* place = job.as<Letter>();
        kept.push_back(static_cast<Letter*>(job.take(mine)));
        EXPECT_EQ(kept.back() == place, way != Way::small_copy);
    }
    second.send_copy({});
    EXPECT_TRUE(mine.owns(second.receive()->take(mine)));
    arena.unpublish("second");
    second = first;
    for (std::size_t number = 1; Letter * each : kept) {
        EXPECT_TRUE(mine.owns(each));
        EXPECT_EQ((&each->number)[each->words - 1], number++);
    }
}

// Each kind of block has its own generations, so the second gets the very tag that the first had.
TEST_F(Forwarding, ADeadForwardersSlotDoesNotClaimAnotherKindOfBlockInThatPlace) {
    Region region = arena.make_region();
    fill(region, 64_KiB);
    void* place = region.allocate(200'000);
    first.send(place, 200'000);
    EXPECT_TRUE(passes_in_child([&] {
        const auto to = channel_of(second);
        const Message job = first.receive().value();
        const auto [from, slot] =
            detail::shared::MessageSource::job_in(job, to->attachment().image());
        to->send(from->contents().parcel_in(slot), 0s);
        _exit(0);
    }));
    second.receive()->done();
    ASSERT_EQ(region.allocate(20'000), place);
    first.send(place, 20'000);
    arena.reap();
    EXPECT_EQ(first.size() + first.failed(), 1);
    EXPECT_EQ(first.receive()->bytes().size(), 20'000);
}

TEST_F(Forwarding, WorkersThatRaceForATopicsRoomDeliverEachBlockOnce) {
    constexpr std::size_t count = 1000;
    SharedTopic narrow = SharedTopic::open_or_create(arena, "narrow", {.capacity = 1});
    Subscription feed = narrow.subscribe();
    for (std::size_t number = 1; number <= count; ++number)
        Draft{arena, Way::block, number}.send_to(first);
    first.close();
    std::size_t sum = 0;
    on_threads(4, [&](std::size_t thread) {
        for (std::size_t left = count; thread == 0 && left != 0; --left)
            sum += number_of(feed.receive());
        if (thread == 0) return;
        for (Message& job : first) EXPECT_TRUE(narrow.send(std::move(job)));
    });
    EXPECT_EQ(sum, count * (count + 1) / 2);
}

}  // namespace
}  // namespace varena::test
