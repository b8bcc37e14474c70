#include <unistd.h>

#include "letters.hpp"
#include "shared/format/channel_layout.hpp"

namespace varena::test {
namespace {

using namespace detail::shared;

class BadInput : public Channels {
protected:
    [[nodiscard]] ChannelHeader& header() const {
        return *arena.find("jobs")->root<ChannelHeader>();
    }

    SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.capacity = 2});
    SharedTopic frames = SharedTopic::open_or_create(arena, "frames");
    Region region = arena.make_region();
};

TEST_F(BadInput, WhatCannotBeSentIsNamedAndStaysAsItIs) {
    Region foreign = SharedArena::create_anonymous(tiny).make_region();
    auto* block = static_cast<std::byte*>(region.allocate(100));
    void* owned = region.allocate(16);
    jobs.send(owned, 16);
    void* freed = region.allocate(100);
    region.deallocate(freed);
    const std::size_t used = arena.stats().used;
    for (Sender* channel : std::initializer_list<Sender*>{&jobs, &frames}) {
        const std::vector<std::pair<const char*, std::function<void()>>> cases{
            {"another arena", [&] { channel->send(foreign.allocate(16), 16); }},
            {"another arena", [&] { channel->send(foreign, nullptr); }},
            {"is null", [&] { channel->send(nullptr, 0); }},
            {"not live", [&] { channel->send(freed, 1); }},
            {"not the start", [&] { channel->send(block + 16, 1); }},
            {"the size is 113, but the block has 112", [&] { channel->send(block, 113); }},
            {"already owns", [&] { channel->send(owned, 16); }},
            {"holds nothing", [&] { channel->send(Region{}, nullptr); }},
            {"the root is not", [&] { channel->send(region, owned); }},
            {"that of a channel", [&] { channel->send(*arena.find("jobs"), nullptr); }}};
        for (const auto& [words, action] : cases)
            EXPECT_THAT(message_of<std::invalid_argument>(action), HasSubstr(words));
    }
    SharedArena viewer = SharedArena::open_read_only(name);
    EXPECT_THAT(message_of<std::system_error>(
                    [&] { return jobs.send(viewer.at(arena.offset_of(block)), 1); }),
                HasSubstr("read-only"));
    EXPECT_TRUE(region.owns(block));
    EXPECT_EQ(arena.stats().used, used);
    EXPECT_EQ(jobs.size(), 1);
}

TEST_F(BadInput, AMessagesBlockCannotBeAdopted) {
    jobs.send(region.allocate(100), 100);
    const Message message = jobs.receive().value();
    EXPECT_EQ(region.adopt(arena.handle_of(message.bytes().data())), nullptr);
    EXPECT_THAT(arena, is_whole());
}

TEST_F(BadInput, AUserThatHasLostItsDescriptorIsToldAndTakesNoTurnAtLookingForTheDead) {
    EXPECT_TRUE(passes_in_child([&] {
        EXPECT_EQ(jobs.size(), 0);
        const Word& checks = header().checks;
        const std::uint64_t before = checks;
        close(arena.fd());
        EXPECT_THAT(message_of<std::system_error>([&] { return jobs.receive(5s); }),
                    HasSubstr("descriptor"));
        EXPECT_EQ(checks, before);
    }));
}

TEST_F(BadInput, ATypeMustFitTheMessage) {
    jobs.send(region.allocate(16), 4);
    jobs.send(region, region.make<int>());
    Message four = jobs.receive().value();
    EXPECT_THAT(message_of<std::invalid_argument>([&] { return four.as<double>(); }),
                HasSubstr("it has 4 bytes, but the type needs 8"));
    const Message root = jobs.receive().value();
    EXPECT_THROW(static_cast<void>((root.as<std::array<char, 17>>())), std::invalid_argument);
    four.done();
    EXPECT_THAT(message_of<std::invalid_argument>([&] { return four.as<char>(); }),
                HasSubstr("holds nothing"));

    struct alignas(256) Aligned {
        char first = 'a';
    };
    const Aligned aligned;
    jobs.send_copy(std::as_bytes(std::span{&aligned, 1}));
    EXPECT_EQ(jobs.receive()->as<Aligned>()->first, 'a');
}

TEST_F(BadInput, OpeningSaysWhatTheNameHolds) {
    region.publish("other", region.allocate(1_MiB));
    region.publish("rootless");
    const auto said = [&](const char* key) {
        return message_of<std::system_error>(
            [&] { return SharedQueue::open_or_create(arena, key); });
    };
    EXPECT_THAT(said("other"), HasSubstr("something other than a queue"));
    EXPECT_THAT(said("rootless"), HasSubstr("something other than a queue"));
    EXPECT_THAT(said("frames"), HasSubstr("holds a topic, and not a queue"));
    EXPECT_EQ(code_of([&] { return SharedTopic::open(arena, "jobs"); }), SharedError::foreign);
    EXPECT_EQ(code_of([&] { return SharedTopic::open(arena, "absent"); }),
              std::errc::no_such_file_or_directory);
    EXPECT_THAT(message_of<std::system_error>(
                    [&] { return SharedQueue::open(SharedArena::open_read_only(name), "jobs"); }),
                HasSubstr("read-only"));

    ChannelIdentity& identity = header().identity;
    identity.version = 3;
    EXPECT_EQ(code_of([&] { return SharedQueue::open(arena, "jobs"); }), SharedError::newer);
    EXPECT_THAT(arena, is_whole());
    identity.version = 2;
    identity.capacity = 1000;
    EXPECT_EQ(code_of([&] { return SharedQueue::open(arena, "jobs"); }), SharedError::damaged);
    identity.capacity = 2;
}

TEST_F(BadInput, OptionsAreCheckedWhoeverComesFirst) {
    EXPECT_THAT(message_of<std::invalid_argument>(
                    [&] { return SharedQueue::open_or_create(arena, "jobs", {.capacity = 0}); }),
                HasSubstr("capacity is 0"));
    EXPECT_THROW(SharedQueue::open_or_create(arena, "new", {.capacity = unlimited}),
                 std::invalid_argument);
    EXPECT_THROW(SharedQueue::open_or_create(arena, ""), std::invalid_argument);
    EXPECT_THROW(SharedTopic::open_or_create(arena, "new", {.capacity = 0}), std::invalid_argument);
    EXPECT_THROW(SharedTopic::open_or_create(arena, "new", {.max_subscribers = 0}),
                 std::invalid_argument);
    EXPECT_THAT(arena.names(), ElementsAre("frames", "jobs"));
}

TEST_F(BadInput, AFullArenaOrTableOfNamesCostsNoSlot) {
    SharedArena small = SharedArena::create_anonymous(tiny);
    SharedQueue queue = SharedQueue::open_or_create(small, "jobs", {.capacity = 1});
    Region hog = small.make_region();
    for (const char* key : {"a", "b", "c"}) hog.publish(key);
    EXPECT_THAT(message_of([&] { return queue.send(hog, nullptr); }), HasSubstr("4 names"));
    exhaust(hog, 64_KiB);
    const std::vector<std::byte> bytes(100_KiB);
    EXPECT_THAT(message_of([&] { return queue.send_copy(bytes); }), HasSubstr("capacity"));
    EXPECT_THAT(message_of([&] { return SharedQueue::open_or_create(small, "second"); }),
                HasSubstr("capacity"));
    EXPECT_TRUE(queue.send_copy({}, 0s));
    EXPECT_THAT(small, is_whole());
}

TEST_F(BadInput, TheAuditNamesDamageToAChannel) {
    void* block = region.allocate(16);
    jobs.send(block, 16);
    const ChannelView<Word> view =
        ChannelGeometry{header().identity, 256}.view(reinterpret_cast<std::byte*>(&header()));
    const auto found_after = [&](Word& word, std::uint64_t value) {
        const std::uint64_t before = word.exchange(value);
        const CheckReport report = arena.check();
        word = before;
        return report.problems;
    };
    using testing::Contains;
    EXPECT_THAT(found_after(view.slots[1].state, SlotState::sent),
                Contains(HasSubstr("\"jobs\" has a slot 1 that is garbled")));
    EXPECT_THAT(found_after(view.slots[0].size, 17), Contains(HasSubstr("lost its content")));
    EXPECT_THAT(found_after(view.slots[0].content, 0), Contains(HasSubstr("in no message")));
    EXPECT_THAT(found_after(view.slots[1].content, 1), Contains(HasSubstr("is free, but")));
    EXPECT_THAT(found_after(view.ring[3], 9), Contains(HasSubstr("leads to no slot")));
    EXPECT_THAT(found_after(reinterpret_cast<Word&>(header().identity.capacity), 0),
                Contains(HasSubstr("garbled header")));
    arena.deallocate(block);
    EXPECT_THAT(arena.check().problems, Contains(HasSubstr("lost its content")));
    jobs.receive()->done();
}

}  // namespace
}  // namespace varena::test
