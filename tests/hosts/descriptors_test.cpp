// What daemons do to their descriptors and privileges, and sandboxes to their system calls.

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/seccomp.hpp"
#include "support/shared.hpp"

namespace varena::test {
namespace {

constexpr uid_t nobody = 65534;

class Host : public Forking {
protected:
    /// Leaves a dead participant with a megabyte.
    void leave_corpse() const {
        EXPECT_TRUE(passes_in_child([&] {
            Region region = SharedArena::open(name).make_region();
            fill(region, 1_MiB);
            _exit(0);
        }));
    }

    TempName name;
    Signals signals;
};

class Descriptors : public Host {
protected:
    /// Closes all, and fills their numbers with a file of its own, which it returns.
    static int replace_all() {
        closefrom(3);
        const int own = memfd_create("own", 0);
        EXPECT_EQ(pwrite(own, "mine", 4, 8_MiB), 4);
        for (int fd = own + 1; fd != 32; ++fd) dup2(own, fd);
        return own;
    }

    static void expect_untouched(int own) {
        struct stat status{};
        for (int fd = own; fd != 32; ++fd) EXPECT_EQ(fstat(fd, &status), 0) << fd << " was closed";
        EXPECT_EQ(status.st_size, 8_MiB + 4);
        EXPECT_EQ(status.st_blocks * 512, getpagesize());
    }

    SharedArena arena = SharedArena::create(name, {.capacity = 64_MiB});
    Region region = arena.make_region();
    Filled block = fill(region, 1000);
};

TEST_F(Descriptors, TheStandardOnesAreNeverTakenEvenForAMoment) {
    EXPECT_TRUE(passes_in_child([&] {
        for (int fd = 0; fd != 3; ++fd) close(fd);
        const std::jthread logger{[&](const std::stop_token& stop) {
            ++signals[1];
            while (!stop.stop_requested()) {
                // As a system call, since ThreadSanitizer would see a race on the number. At an
                // offset, which any file takes, but not the pipes that UBSan opens for its checks.
                for (int fd = 0; fd != 3; ++fd)
                    signals[0] += syscall(SYS_pwrite64, fd, "log", 3, 0L) > 0 ? 1 : 0;
            }
        }};
        signals.await(1);
        for (int round = 0; round != 200; ++round) {
            const TempName other;
            for (const SharedArena& each :
                 {SharedArena::open(name), SharedArena::from_fd(arena.fd()),
                  SharedArena::create(other, tiny), SharedArena::create_anonymous(tiny)}) {
                ASSERT_GT(each.fd(), 2);
            }
            ASSERT_GT(SharedSegment::create_anonymous(1).fd(), 2);
        }
        EXPECT_EQ(fcntl(0, F_GETFD), -1);
    }));
    EXPECT_EQ(signals[0], 0);
}

TEST_F(Descriptors, AChildThatReplacedThemIsToldAndHarmsNobody) {
    EXPECT_TRUE(passes_in_child([&] {
        const int own = replace_all();
        const auto said = HasSubstr("descriptor was closed or replaced");
        EXPECT_THAT(message_of<std::system_error>([&] { return arena.make_region(); }), said);
        EXPECT_THAT(message_of([&] { return region.allocate(1); }), said);
        EXPECT_EQ(code_of([&] { return arena.reap(); }), std::errc::bad_file_descriptor);
        EXPECT_EQ(arena.fd(), -1);
        region.release();
        arena = SharedArena::create_anonymous(tiny);
        expect_untouched(own);
    }));
    EXPECT_EQ(arena.stats().used, 1024);
    EXPECT_TRUE(block.intact());
    EXPECT_THAT(arena, is_whole());
}

TEST_F(Descriptors, AParticipantThatReplacedThemKeepsItsBlocksAndCannotGrow) {
    Child child{[&] {
        Region mine = arena.make_region();
        SharedSegment segment = SharedSegment::create_anonymous(16_MiB);
        const Filled kept = fill(mine, 1_MiB);
        mine.deallocate(mine.allocate(16_MiB));
        const int own = replace_all();
        EXPECT_THAT(message_of([&] { return mine.allocate(32_MiB); }),
                    HasSubstr("closed or replaced"));
        EXPECT_THAT(message_of([&] { segment.commit_to(1_MiB); }), HasSubstr("closed or replaced"));
        EXPECT_EQ(segment.decommit_from(0), 0);
        EXPECT_EQ(arena.trim(), 0);
        segment = {};
        ++signals[0];
        signals.await(1);
        EXPECT_TRUE(kept.intact());
        expect_untouched(own);
    }};
    signals.await(0);
    EXPECT_EQ(arena.reap(), 0);
    EXPECT_EQ(arena.stats().used, 1_MiB + 1024);
    EXPECT_EQ(arena.trim(), 16_MiB);
    ++signals[1];
    EXPECT_TRUE(child.succeeded());
    EXPECT_THAT(arena, is_whole());
}

TEST_F(Descriptors, AnOldOpeningDoesNotCloseANewOneWithItsNumber) {
    EXPECT_TRUE(passes_in_child([&] {
        const int number = arena.fd();
        region.release();
        close(number);
        arena = SharedArena::open(name);
        EXPECT_EQ(arena.fd(), number);
        EXPECT_NE(arena.make_region().try_allocate(16_MiB), nullptr);
    }));
}

class Privileges : public Host {
protected:
    void SetUp() override {
        Host::SetUp();
        if (getuid() != 0) GTEST_SKIP() << "needs root";
    }
};

TEST_F(Privileges, AProcessThatDroppedThemAllocatesAndReaps) {
    const SharedArena arena = SharedArena::create(name, {.capacity = 8_MiB});
    Child server{[&] {
        SharedArena mine = SharedArena::open(name);
        Region region = mine.make_region();
        ASSERT_EQ(setuid(nobody), 0);
        ++signals[0];
        signals.await(1, 1);
        on_threads(4, [&](std::size_t) { signals[2] += mine.reap(); });
        ++signals[0];
        signals.await(1, 2);
        EXPECT_NE(region.try_allocate(8_MiB), nullptr);
    }};
    for (std::uint64_t round = 1; round != 3; ++round) {
        signals.await(0, round);
        leave_corpse();
        ++signals[1];
    }
    EXPECT_TRUE(server.succeeded());
    EXPECT_EQ(signals[2], 1);
}

TEST_F(Privileges, AnOrphanOfAnotherUserIsAnErrorAndNotOldData) {
    const SharedArenaOptions options{.capacity = 1_MiB, .mode = 0666, .remove_when_unused = true};
    EXPECT_TRUE(passes_in_child([&] {
        Region region = SharedArena::create(name, options).make_region();
        region.publish("old");
        _exit(0);
    }));
    EXPECT_TRUE(passes_in_child([&] {
        ASSERT_EQ(setuid(nobody), 0);
        const auto said = HasSubstr("another user owns");
        EXPECT_THAT(message_of<std::system_error>([&] { return SharedArena::open(name); }), said);
        EXPECT_THAT(
            message_of<std::system_error>([&] { return SharedArena::open_or_create(name); }), said);
        EXPECT_THAT(message_of<std::system_error>([&] { return SharedArena::create(name); }), said);
    }));
    EXPECT_FALSE(SharedArena::open_or_create(name, options).find("old"));
}

TEST_F(Host, ATemporaryNameGoesWithALastUserThatCameByDescriptor) {
    for (const bool from_creator : {true, false}) {
        std::optional first =
            SharedArena::create(name, {.capacity = 1_MiB, .remove_when_unused = true});
        if (!from_creator) first = SharedArena::open(name);
        std::optional second = SharedArena::from_fd(first->fd());
        first.reset();
        EXPECT_TRUE(exists(name.path()));
        second.reset();
        EXPECT_FALSE(exists(name.path()));
    }
}

TEST_F(Host, ARegionThatEndedBeforeAChildUsedItSaysSo) {
    Region region = SharedArena::create(name, tiny).make_region();
    SharedAllocator<int> allocator = region.allocator<int>();
    Child child{[&] {
        signals.await(0);
        const auto said = HasSubstr("ended before this forked child first used it");
        EXPECT_THAT(message_of([&] { return region.allocate(1); }), said);
        EXPECT_THAT(message_of([&] { return allocator.allocate(1); }), said);
        EXPECT_THAT(message_of<std::invalid_argument>([&] { region.publish("late"); }), said);
    }};
    region.release();
    ++signals[0];
    EXPECT_TRUE(child.succeeded());
}

TEST_F(Host, AMissingKernelFeatureIsNamedAtOpening) {
    struct Feature {
        const char* name;
        long call;
        int error;
        std::optional<Argument> argument;
    };
    SharedArena::create(name, tiny);
    for (const Feature& feature :
         {Feature{"F_OFD_SETLK", SYS_fcntl, EINVAL, Argument{1, F_OFD_SETLK}},
          {"F_OFD_SETLK", SYS_fcntl, EINVAL, Argument{1, F_OFD_GETLK}},
          {"MADV_WIPEONFORK", SYS_madvise, EINVAL, Argument{2, MADV_WIPEONFORK}},
          {"MADV_DONTFORK", SYS_madvise, EINVAL, Argument{2, MADV_DONTFORK}},
          {"fallocate", SYS_fallocate, EOPNOTSUPP, {}}}) {
        EXPECT_TRUE(passes_in_child([&] {
            forbid(feature.call, feature.error, feature.argument);
            EXPECT_THAT(message_of<std::system_error>([&] { return SharedArena::open(name); }),
                        HasSubstr(feature.name));
            EXPECT_THAT(
                message_of<std::system_error>([] { return SharedArena::create_anonymous(); }),
                HasSubstr(feature.name));
        }));
    }
    EXPECT_TRUE(passes_in_child([] {
        forbid(SYS_memfd_create, ENOSYS);
        forbid(SYS_openat, EOPNOTSUPP, Argument{2, O_TMPFILE | O_RDWR | O_CLOEXEC});
        const TempName other;
        EXPECT_THAT(message_of<std::system_error>([] { return SharedArena::create_anonymous(); }),
                    HasSubstr("memfd_create"));
        EXPECT_THAT(message_of<std::system_error>([&] { return SharedArena::create(other); }),
                    HasSubstr("O_TMPFILE"));
    }));
}

TEST_F(Host, AMissingProcIsNamedAtOpening) {
    if (!has_namespaces() || sanitized) GTEST_SKIP() << "needs a mount namespace";
    EXPECT_TRUE(passes_in_child([] {
        use_private_tmpfs(8_MiB);
        ASSERT_EQ(mount("tmpfs", "/proc", "tmpfs", 0, nullptr), 0);
        EXPECT_THAT(message_of<std::system_error>([] { return SharedArena::create("a", tiny); }),
                    HasSubstr("find /proc"));
        EXPECT_THAT(message_of<std::system_error>([] { return SharedSegment::create("a", 1); }),
                    HasSubstr("find /proc"));
    }));
}

TEST_F(Host, AHoleThatTheKernelRefusesIsNotCounted) {
    EXPECT_TRUE(passes_in_child([] {
        SharedArena arena = SharedArena::create_anonymous(tiny);
        static_cast<void>(arena.make_region().allocate(1_MiB));
        forbid(SYS_fallocate, EOPNOTSUPP, Argument{1, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE});
        EXPECT_EQ(arena.trim(), 0);
        EXPECT_GE(arena.stats().committed, 1_MiB);
        EXPECT_THAT(arena, is_whole());
    }));
}

}  // namespace
}  // namespace varena::test
