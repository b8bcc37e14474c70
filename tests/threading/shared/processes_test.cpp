#include <csignal>
#include <list>

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/shared.hpp"

namespace varena::test {
namespace {

class Processes : public Forking {
protected:
    /// For a child.
    [[noreturn]] void hold_and_hang(std::size_t size) const {
        Region region = SharedArena::open(name).make_region();
        fill(region, size);
        ++signals[0];
        hang();
    }

    TempName name;
    Signals signals;
    SharedArena arena = SharedArena::create(name, {.capacity = 16_MiB, .max_participants = 4});
    Region own = arena.make_region();
};

TEST_F(Processes, AStoppedProcessKeepsItsMemoryAndAKilledOneDoesNot) {
    Child child{[&] { hold_and_hang(1_MiB); }};
    signals.await(0);
    kill(child.pid(), SIGSTOP);
    waitpid(child.pid(), nullptr, WUNTRACED);
    EXPECT_EQ(arena.reap(), 0);
    arena.deallocate(own.allocate(15_MiB));
    EXPECT_EQ(arena.stats().used, 1_MiB);
    child.kill();
    EXPECT_EQ(arena.reap(), 1);
    EXPECT_EQ(arena.stats().used, 0);
}

TEST_F(Processes, AttachingAndARefusalBothReap) {
    const auto leave_corpses = [&] {
        const std::uint64_t before = signals[0];
        std::list<Child> children;
        while (children.size() != 3) children.emplace_back([&] { hold_and_hang(5_MiB); });
        signals.await(0, before + 3);
    };
    leave_corpses();
    EXPECT_EQ(arena.stats().used, 15_MiB);
    EXPECT_EQ(SharedArena::open(name).stats().used, 0);
    leave_corpses();
    EXPECT_NE(own.try_allocate(16_MiB), nullptr);
}

TEST_F(Processes, AChildThatMayNoLongerOpenTheArenaIsToldSo) {
    std::filesystem::permissions(name.path(), std::filesystem::perms::none);
    EXPECT_TRUE(passes_in_child([&] {
        ASSERT_TRUE(getuid() != 0 || setuid(65534) == 0);
        EXPECT_THAT(message_of([&] { return own.allocate(1); }), HasSubstr("the arena's mode"));
        EXPECT_EQ(code_of([&] { return arena.make_region(); }), std::errc::permission_denied);
    }));
}

TEST_F(Processes, EqualPidsInTwoNamespacesRecoverFromEachOthersDeath) {
    if (!has_namespaces() || sanitized) GTEST_SKIP() << "needs PID namespaces";
    const auto as_process_1 = [](const std::function<void()>& body) {
        unshare_pids();
        EXPECT_TRUE(passes_in_child([&] {
            ASSERT_EQ(getpid(), 1);
            body();
        }));
    };
    Child first{[&] { as_process_1([&] { hold_and_hang(1_MiB); }); }};
    signals.await(0);
    Child second{[&] {
        as_process_1([&] {
            SharedArena mine = SharedArena::open(name);
            Region region = mine.make_region();
            const Filled block = fill(region, 2_MiB);
            EXPECT_EQ(mine.reap(), 0);
            EXPECT_EQ(mine.stats().used, 3_MiB);
            ++signals[1];
            while (mine.reap() == 0) usleep(100);
            EXPECT_EQ(mine.stats().used, 2_MiB);
            EXPECT_TRUE(block.intact());
        });
    }};
    signals.await(1);
    first.kill();
    EXPECT_TRUE(second.succeeded());
}

TEST_F(Processes, AForkedChildIsAParticipantOfItsOwn) {
    std::vector<Filled> blocks{fill(own, 100, 1)};
    Child child{[&] {
        Region inherited = std::move(own);
        Region fresh = arena.make_region();
        std::vector<Filled> mine;
        while (mine.size() != 5000) mine.push_back(fill(fresh, 100, 2));
        signals[1] = arena.offset_of(inherited.make<int>(7));
        signals.await(0);
        EXPECT_TRUE(all_intact(mine));
        arena = SharedArena::create_anonymous();  // Runs the destructors, as a clean exit does.
    }};
    while (blocks.size() != 5000) blocks.push_back(fill(own, 100, 3));
    ++signals[0];
    EXPECT_TRUE(child.succeeded());
    EXPECT_EQ(arena.reap(), 0);
    EXPECT_TRUE(all_intact(blocks));
    EXPECT_EQ(*arena.at<int>(signals[1]), 7);
    EXPECT_EQ(arena.stats().used, 5000 * 112 + 16);
    EXPECT_THAT(arena, is_whole());
}

TEST_F(Processes, AChildThatDropsWhatItInheritedFreesNothing) {
    fill(own, 1_MiB);
    EXPECT_TRUE(passes_in_child([&] {
        own.release();
        arena = SharedArena::create_anonymous();
    }));
    EXPECT_EQ(arena.reap(), 0);
    EXPECT_EQ(arena.stats().used, 1_MiB);
    EXPECT_THAT(arena, is_whole());
}

TEST_F(Processes, AChildDoesNotKeepItsDeadParentAlive) {
    Child parent{[&] {
        Region region = SharedArena::open(name).make_region();
        fill(region, 1_MiB);
        const Child child{[&] {
            prctl(PR_SET_PDEATHSIG, 0);
            ++signals[0];
            signals.await(1);
            const std::string refusal = message_of([&] { return region.allocate(1); });
            signals[2] = refusal.find("released") != std::string::npos ? 2 : 1;
        }};
        hang();
    }};
    signals.await(0);
    parent.kill();
    EXPECT_EQ(arena.reap(), 1);
    EXPECT_EQ(arena.stats().used, 0);
    ++signals[1];
    signals.await(2);
    EXPECT_EQ(signals[2], 2);
}

TEST_F(Processes, AnOrphanReapsNoRegionThatItInheritedWhateverItCallsFirst) {
    const std::array<std::function<void()>, 6> first_calls{
        [&] { static_cast<void>(arena.make_region()); },
        [&] { static_cast<void>(arena.find("absent")); },
        [&] { EXPECT_EQ(arena.reap(), 1); },
        [&] { arena.trim(); },
        [&] { static_cast<void>(SharedArena::open(name)); },
        [&] { EXPECT_EQ(own.try_allocate(16_MiB), nullptr); }};
    for (std::uint64_t round = 1; const auto& call : first_calls) {
        Child parent{[&] {
            Region kept = arena.make_region();
            Region dropped = arena.make_region();
            const Filled block = fill(kept, 1_MiB);
            fill(dropped, 2_MiB);
            const Child orphan{[&] {
                prctl(PR_SET_PDEATHSIG, 0);
                dropped.release();
                if (round % 2 == 0)
                    static_cast<void>(own.held());  // It joins while the parent lives.
                ++signals[0];
                signals.await(1, round);
                call();
                arena.reap();
                EXPECT_EQ(arena.stats().used, 1_MiB);
                EXPECT_TRUE(block.intact() && kept.held());
                signals[3] += HasFailure() ? 1U : 0U;
                kept.release();
                own.release();
                arena = SharedArena::create_anonymous(tiny);
                ++signals[2];
            }};
            hang();
        }};
        signals.await(0, round);
        parent.kill();
        ++signals[1];
        signals.await(2, round++);
        EXPECT_EQ(arena.stats().used, 0);
    }
    EXPECT_EQ(signals[3], 0);
}

TEST_F(Processes, AChildKeepsNoRegionThatItsParentReleasesAndItNeverUsed) {
    fill(own, 1_MiB);
    const Child worker{[&] {
        const Region joined = arena.make_region();
        arena.reap();
        ++signals[0];
        hang();
    }};
    signals.await(0);
    own.release();
    EXPECT_EQ(arena.stats().used, 0);
}

TEST_F(Processes, OfTwoThatAdoptAHandleExactlyOneWins) {
    std::vector<Handle> handles(100'000);
    for (Handle& handle : handles) handle = arena.handle_of(own.allocate(16));
    const auto race = [&] {
        Region region = arena.make_region();
        ++signals[0];
        while (signals[0] != 2) sched_yield();
        for (const Handle handle : handles) signals[1] += region.adopt(handle) != nullptr ? 1U : 0U;
    };
    Child rival{race};
    race();
    EXPECT_TRUE(rival.succeeded());
    EXPECT_EQ(signals[1], handles.size());
    EXPECT_EQ(arena.stats().used, 0);
}

class Lifetime : public Forking {
protected:
    static constexpr SharedArenaOptions temporary{.capacity = 1_MiB, .remove_when_unused = true};

    TempName name;
    Signals signals;
};

TEST_F(Lifetime, ANameStaysUntilItIsRemoved) {
    SharedArena::create(name).make_region().publish("kept");
    EXPECT_TRUE(passes_in_child([&] { EXPECT_TRUE(SharedArena::open(name).find("kept")); }));
    SharedArena arena = SharedArena::open_or_create("/" + name.str());
    EXPECT_FALSE(arena.created());
    EXPECT_EQ(code_of([&] { return SharedArena::create(name); }), std::errc::file_exists);
    EXPECT_TRUE(SharedArena::remove(name));
    EXPECT_FALSE(SharedArena::remove(name));
    EXPECT_TRUE(arena.find("kept"));
    EXPECT_EQ(code_of([&] { return SharedArena::open(name); }),
              std::errc::no_such_file_or_directory);
}

TEST_F(Lifetime, ATemporaryNameGoesWithItsLastUserAndNotItsSuccessor) {
    std::optional<SharedArena> first = SharedArena::create(name, temporary);
    std::optional<SharedArena> second = SharedArena::open(name);
    first.reset();
    EXPECT_TRUE(exists(name.path()));
    second.reset();
    EXPECT_FALSE(exists(name.path()));

    first = SharedArena::create(name, temporary);
    SharedArena::remove(name);
    SharedArena::create(name);
    first.reset();
    EXPECT_TRUE(exists(name.path()));
}

TEST_F(Lifetime, OfSixteenRacersOneCreatesAlsoAfterAllUsersWereKilled) {
    for (std::uint64_t round = 1; round != 20; ++round) {
        std::list<Child> racers;
        while (racers.size() != 16) {
            racers.emplace_back([&] {
                while (signals[0] != round) sched_yield();
                SharedArena arena = SharedArena::open_or_create(name, temporary);
                signals[1] += arena.created() ? 1U : 0U;
                signals[2] +=
                    arena.find(std::to_string(round - 1)) || !arena.check().ok() ? 1U : 0U;
                arena.make_region().publish(std::to_string(round));
                ++signals[3];
                hang();
            });
        }
        signals[0] = round;
        signals.await(3, 16 * round);
        ASSERT_EQ(signals[1], round);
        ASSERT_EQ(signals[2], 0);
    }
    EXPECT_TRUE(SharedArena::create(name).created());
}

TEST_F(Lifetime, UsersThatOverlapAlwaysShareOneTemporaryArena) {
    std::list<Child> users;
    while (users.size() != 4) {
        users.emplace_back([&] {
            for (int turn = 0; turn != 200; ++turn) {
                SharedArena arena = SharedArena::open_or_create(name, temporary);
                const std::string mark = std::to_string(getpid()) + "." + std::to_string(turn);
                arena.make_region().publish(mark);
                ASSERT_TRUE(SharedArena::open(name).unpublish(mark));
            }
        });
    }
    for (Child& user : users) EXPECT_TRUE(user.succeeded());
    EXPECT_FALSE(exists(name.path()));
}

}  // namespace
}  // namespace varena::test
