#include <csignal>
#include <list>
#include <map>
#include <random>

#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

#include "support/shared.hpp"

namespace varena::test {
namespace {

using namespace std::chrono_literals;

class Names : public Forking {
protected:
    void set(std::string_view key, int value) {
        Region draft = arena.make_region();
        draft.publish(key, draft.make<int>(value));
    }

    SharedArena arena = SharedArena::create_anonymous({.capacity = 64_MiB});
    SharedArena other = SharedArena::from_fd(arena.fd());
    Signals signals;
};

TEST_F(Names, OfAllWhoRaceForAnAbsentNameExactlyOneWins) {
    constexpr std::size_t count = 500;
    std::list<Child> racers;
    while (racers.size() != 4) {
        racers.emplace_back([&] {
            Region region = arena.make_region();
            ++signals[0];
            signals.await(0, 4);
            for (std::size_t key = 0; key != count; ++key)
                signals[1] += region.try_publish(std::to_string(key)) ? 1U : 0U;
        });
    }
    for (Child& racer : racers) EXPECT_TRUE(racer.succeeded());
    EXPECT_EQ(signals[1], count);
    EXPECT_EQ(arena.names().size(), count);
}

TEST_F(Names, NoUpdateIsLostBetweenProcessesAndThreads) {
    set("count", 0);
    const auto add = [&] {
        on_threads(2, [&](std::size_t) {
            for (int done = 0; done != 1000;) {
                const Region seen = other.find("count").value();
                Region draft = arena.make_region();
                done += draft.try_publish("count", draft.make<int>(*seen.root<int>() + 1), seen)
                            ? 1
                            : 0;
            }
        });
    };
    Child rival{add};
    add();
    EXPECT_TRUE(rival.succeeded());
    EXPECT_EQ(*arena.find("count")->root<int>(), 4000);
    EXPECT_EQ(arena.stats().used, 16);
}

TEST_F(Names, AVersionIsARegionAndItsRoot) {
    Region region = arena.make_region();
    int* first = region.make<int>(1);
    int* second = region.make<int>(2);
    ASSERT_TRUE(region.try_publish("n", first));
    const Region seen = other.find("n").value();
    EXPECT_TRUE(region.try_publish("n", second, seen));
    EXPECT_FALSE(region.try_publish("n", first, seen));
    EXPECT_EQ(region.root(), second);
    EXPECT_EQ(*other.wait_for("n", 0s, seen)->root<int>(), 2);
    arena.unpublish("n");
    EXPECT_FALSE(region.try_publish("n", first, region));
    EXPECT_FALSE(arena.wait_for("n", 1ms, seen));

    const Region foreign = SharedArena::create_anonymous(tiny).make_region();
    for (const Region& bad : {Region{}, foreign}) {
        EXPECT_THROW(region.try_publish("n", first, bad), std::invalid_argument);
        EXPECT_THROW(static_cast<void>(arena.wait_for("n", 0s, bad)), std::invalid_argument);
    }
}

TEST_F(Names, AFullTableThrowsUnlessTheCallHasLost) {
    Region region = SharedArena::create_anonymous(tiny).make_region();
    for (const char* key : {"a", "b", "c", "d"}) region.publish(key);
    EXPECT_FALSE(region.try_publish("a"));
    EXPECT_TRUE(region.try_publish("a", nullptr, region));
    EXPECT_THAT(message_of([&] { return region.try_publish("e"); }), HasSubstr("4 names"));
}

TEST_F(Names, AReaderKeepsUpHoweverManyChangesItMissesOrCannotSee) {
    const detail::shared::Image image = image_of(arena);
    std::mt19937 random{7};
    std::map<std::string, int> model;
    for (int round = 0; round != 1500; ++round) {
        for (std::size_t changes = round % 100 == 0 ? 300 : random() % 5; changes != 0; --changes) {
            const std::string key = "name " + std::to_string(random() % 12);
            if (random() % 3 == 0) {
                ASSERT_EQ(arena.unpublish(key), model.erase(key) != 0);
            } else {
                set(key, model[key] = round);
            }
            // As if the publisher had been killed before it logged the change.
            if (random() % 3 == 0)
                image.hints().name_changes[(image.header().directory >> 16U) % 256] = 0;
        }
        const std::string key = "name " + std::to_string(random() % 12);
        const std::optional<Region> found = other.find(key);
        ASSERT_EQ(found ? *found->root<int>() : -1, model.contains(key) ? model[key] : -1) << round;
    }
    EXPECT_EQ(arena.stats().used, 16 * model.size());
}

TEST_F(Names, ANameThatIsBeingReplacedIsNeverAbsent) {
    set("steady", 0);
    const Child publisher{[&] {
        for (int turn = 0;; ++turn) {
            set("steady", turn);
            set("passing", turn);
            arena.unpublish("passing");
            ++signals[0];
        }
    }};
    while (signals[0] < 20'000) ASSERT_TRUE(other.find("steady"));
}

TEST_F(Names, AWaiterSleepsThroughSignalsAndDeathsAndIsWokenByThePublication) {
    const detail::shared::Image image = image_of(arena);
    const auto listeners = [&] {
        return std::ranges::count_if(image.hints().name_bells,
                                     [](const auto& bell) { return bell % 2 != 0; });
    };
    Child doomed{[&] { static_cast<void>(arena.wait_for("n", std::chrono::hours::max())); }};
    while (listeners() == 0) usleep(100);
    doomed.kill();

    Child waiter{[&] {
        std::signal(SIGUSR1, [](int) {});
        ++signals[0];
        std::optional<Region> seen = arena.wait_for("n", 1min);
        rusage usage{};
        getrusage(RUSAGE_SELF, &usage);
        EXPECT_LT(usage.ru_nvcsw, 50);
        for (int version = 0; version != 200; ++version) {
            ASSERT_EQ(*seen.value().root<int>(), version);
            ++signals[1];
            seen = arena.wait_for("n", 1min, *seen);
        }
    }};
    signals.await(0);
    for (int count = 0; count != 5; ++count) {
        usleep(20'000);
        kill(waiter.pid(), SIGUSR1);
    }
    const auto start = std::chrono::steady_clock::now();
    for (unsigned version = 0; version != 200; ++version) {
        set("n", static_cast<int>(version));
        signals.await(1, version + 1);
    }
    set("n", 200);
    EXPECT_TRUE(waiter.succeeded());
    // On its tick alone, it would take twenty seconds.
    EXPECT_LT(std::chrono::steady_clock::now() - start, 10s);
}

TEST_F(Names, AWaiterNoticesAPublisherThatRingsNoBell) {
    const detail::shared::Image image = image_of(arena);
    Child waiter{[&] { EXPECT_TRUE(arena.wait_for("n", 1h)); }};
    for (bool silenced = false; !silenced; usleep(20'000)) {
        for (auto& bell : image.hints().name_bells) silenced |= bell.exchange(0) != 0;
    }
    set("n", 1);
    EXPECT_TRUE(waiter.succeeded());
}

TEST_F(Names, ATimeoutIsAnyDuration) {
    EXPECT_FALSE(arena.wait_for("n", -1s));
    EXPECT_FALSE(arena.wait_for("n", std::chrono::hours::min()));
    const auto start = std::chrono::steady_clock::now();
    EXPECT_FALSE(arena.wait_for("n", 0.02s));
    EXPECT_GE(std::chrono::steady_clock::now() - start, 20ms);
    EXPECT_TRUE(Timeout{std::chrono::milliseconds::max()}.is_never());
    EXPECT_THROW(static_cast<void>(arena.wait_for("", 1h)), std::invalid_argument);
}

TEST_F(Forking, AReadOnlyOpeningReadsAndChangesNothing) {
    const TempName name;
    SharedArena arena = SharedArena::create(name, tiny);
    Region region = arena.make_region();
    region.publish("n", region.make<int>(7));
    region.release();

    SharedArena viewer = SharedArena::open_read_only(name);
    EXPECT_TRUE(viewer.read_only() && !arena.read_only());
    Region seen = viewer.wait_for("n", 0s).value();
    int* root = seen.root<int>();
    EXPECT_FALSE(passes_in_child([&] {
        std::signal(SIGSEGV, SIG_DFL);
        *static_cast<volatile int*>(root) = 8;
    }));
    for (const std::function<void()>& change : std::initializer_list<std::function<void()>>{
             [&] { static_cast<void>(viewer.make_region()); }, [&] { viewer.unpublish("n"); },
             [&] { viewer.reap(); }, [&] { seen.publish("m"); }, [&] { seen.try_publish("m"); },
             [&] { seen.make<int>(); }, [&] { static_cast<void>(seen.reallocate(root, 4, 8)); },
             [&] { static_cast<void>(seen.allocator<int>().allocate(1)); }}) {
        EXPECT_THAT(message_of<std::system_error>(change), HasSubstr("read-only"));
    }
    const MisuseLog log;
    EXPECT_EQ(seen.try_allocate(1), nullptr);
    EXPECT_EQ(seen.adopt(viewer.handle_of(root)), nullptr);
    viewer.deallocate(root);
    seen.allocator<int>().deallocate(root, 1);
    EXPECT_EQ(viewer.trim(), 0);
    EXPECT_EQ(log.take(), std::vector(5, MisuseKind::read_only));

    arena.unpublish("n");
    EXPECT_EQ(*root, 7);
    seen.release();
    EXPECT_EQ(arena.stats().used, 0);
    EXPECT_THAT(arena, is_whole());
}

class Paths : public Forking {
protected:
    void SetUp() override {
        Forking::SetUp();
        create_directory(volume.path());
    }

    TempName volume;
    std::filesystem::path path = volume.path() / "jobs";
};

TEST_F(Paths, ServeAsNamesDo) {
    EXPECT_EQ(code_of([&] { return SharedArena::open_at(path); }),
              std::errc::no_such_file_or_directory);
    SharedArena::create_at(path, tiny).make_region().publish("n");
    EXPECT_EQ(code_of([&] { return SharedArena::create_at(path); }), std::errc::file_exists);
    EXPECT_TRUE(SharedArena::open_or_create_at(path).find("n"));
    EXPECT_TRUE(SharedArena::open_read_only_at(path).find("n"));
    EXPECT_TRUE(SharedArena::remove_at(path));
    EXPECT_FALSE(SharedArena::remove_at(path));

    SharedSegment segment = SharedSegment::create_at(path, 1);
    segment.commit_to(1);
    *segment.data() = std::byte{5};
    EXPECT_EQ(*SharedSegment::open_at(path).data(), std::byte{5});
    EXPECT_TRUE(SharedSegment::remove_at(path));
}

TEST_F(Paths, ATemporaryOneGoesAfterAChangeOfDirectoryAndByDescriptor) {
    EXPECT_TRUE(passes_in_child([&] {
        for (const bool by_descriptor : {false, true}) {
            current_path(volume.path());
            std::optional arena =
                SharedArena::create_at("jobs", {.capacity = 1_MiB, .remove_when_unused = true});
            std::filesystem::current_path("/");
            if (by_descriptor) arena = SharedArena::from_fd(arena->fd());
            EXPECT_TRUE(exists(path));
            arena.reset();
            EXPECT_FALSE(exists(path));
        }
    }));
}

TEST_F(Paths, AWrongOneOrAWrongFileSystemIsNamed) {
    for (const char* bad : {"", "/dev/shm/", "/dev/shm/.."}) {
        EXPECT_THAT(message_of<std::invalid_argument>([&] { return SharedArena::create_at(bad); }),
                    HasSubstr("not a valid path"));
    }
    EXPECT_THAT(
        message_of<std::system_error>([&] { return SharedArena::create_at(path / "below"); }),
        HasSubstr("there is no " + path.string()));
    EXPECT_THAT(message_of<std::system_error>([] { return SharedArena::create_at("/proc/jobs"); }),
                HasSubstr("is on proc"));
    EXPECT_THAT(
        message_of<std::system_error>([] { return SharedSegment::open_at("/proc/version"); }),
        HasSubstr("is on proc"));
}

TEST_F(Paths, AVolumeWithASpaceInItsPathOrThatIsReadOnlyIsNamed) {
    if (!has_namespaces()) GTEST_SKIP() << "it needs a mount namespace";
    EXPECT_TRUE(passes_in_child([] {
        use_private_tmpfs(8_MiB);
        std::filesystem::create_directory("/dev/shm/a b");
        ASSERT_EQ(mount("none", "/dev/shm/a b", "ramfs", 0, nullptr), 0);
        EXPECT_THAT(message_of<std::system_error>(
                        [] { return SharedArena::create_at("/dev/shm/a b/jobs"); }),
                    HasSubstr("is on ramfs"));

        static_cast<void>(SharedArena::create("jobs", tiny));
        ASSERT_EQ(mount(nullptr, "/dev/shm", nullptr, MS_REMOUNT | MS_BIND | MS_RDONLY, nullptr),
                  0);
        EXPECT_THAT(
            message_of<std::system_error>([] { return SharedArena::open_read_only("jobs"); }),
            HasSubstr("for writing"));
    }));
}

}  // namespace
}  // namespace varena::test
