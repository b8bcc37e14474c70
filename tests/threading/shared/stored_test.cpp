#include "stored.hpp"

#include <unistd.h>

#include "shared/format/channel_layout.hpp"
#include "shared/protocol/name_index.hpp"
#include "shared/protocol/participants.hpp"

namespace varena::test {
namespace {

class Stored : public Forking {
protected:
    [[nodiscard]] detail::shared::Image image() const {
        return {detail::os::SharedFile::open(name.str(), true), true};
    }

    TempName name;
};

TEST(StoredArena, Format1OpensWholeAndGoesOnWorking) {
    const TempName name;
    format_1.copy_to(name);
    format_1.use_up(SharedArena::open(name));
}

TEST(StoredArena, ChannelsOfVersion1OpenWholeAndGoOnWorking) {
    const TempName name;
    channels_1.copy_to(name);
    channels_1.use_up(SharedArena::open(name));
}

TEST(StoredArena, ArraysOfVersion1OpenWhole) {
    const TempName name;
    arrays_1.copy_to(name);
    arrays_1.use_up(SharedArena::open(name));
}

TEST_F(Stored, AnUpgradedQueueSetsMessagesAsideAndIsClosedToOlderPrograms) {
    channels_1.copy_to(name);
    const SharedArena arena = SharedArena::open(name);
    SharedQueue jobs = SharedQueue::open(arena, "jobs");
    EXPECT_EQ(image().format(), 2);
    EXPECT_EQ(arena.find("jobs")->root<detail::shared::ChannelHeader>()->identity.version, 2);
    while (std::optional<Message> job = jobs.try_receive()) job->fail();
    EXPECT_EQ(jobs.failed(), 4);
    for (int number = 1; number != 5; ++number)
        EXPECT_EQ(*jobs.try_receive_failed().value().as<int>(), number);
    EXPECT_THAT(arena, is_whole());
}

TEST_F(Stored, NoOpeningUpgradesAnArenaWhileAnOlderProgramIsAttached) {
    channels_1.copy_to(name);
    const Signals signals;
    Child older{[&] {
        const detail::shared::Image own = image();
        detail::shared::NameIndex names{own};
        const detail::shared::Membership seat = add_participant(own, names);
        ++signals[0];
        hang();
    }};
    signals.await(0);
    const std::string before = read_file(name.path());
    const std::array<std::function<SharedArena()>, 4> openings{
        [&] { return SharedArena::open(name); }, [&] { return SharedArena::open_read_only(name); },
        [&] { return SharedArena::open_or_create(name); },
        [&] { return SharedArena::from_fd(image().file().fd()); }};
    for (const auto& open : openings) {
        EXPECT_EQ(code_of(open), std::errc::device_or_resource_busy);
        EXPECT_THAT(message_of<std::system_error>(open),
                    HasSubstr("(pid " + std::to_string(older.pid()) + ")"));
    }
    EXPECT_TRUE(read_file(name.path()) == before);
    older.kill();
    channels_1.use_up(SharedArena::open(name));
}

TEST_F(Stored, ProgramsThatUpgradeAtOnceDoNotTakeEachOtherForOlder) {
    for (int round = 0; round != 20; ++round) {
        const TempName raced;
        format_1.copy_to(raced);
        std::array<std::optional<SharedArena>, 3> openings;
        on_threads(3, [&](std::size_t thread) { openings[thread] = SharedArena::open(raced); });
        EXPECT_THAT(*openings[0], is_whole());
    }
}

}  // namespace
}  // namespace varena::test
