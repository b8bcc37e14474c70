// Interrupts the first opening of a stored arena, which upgrades it.

#include "shared/protocol/upgrade.hpp"
#include "stored.hpp"
#include "support/sweep.hpp"

namespace varena::test {
namespace {

/// The victim is the first to open it.
template <const StoredArena& Stored>
struct Untouched {
    Untouched() {
        Stored.copy_to(name);
        file = detail::os::SharedFile::open(name.str(), false);
    }

    void rival() const {
        const SharedArena arena = SharedArena::open(name);
        EXPECT_THAT(arena, is_whole());
    }

    void expect_nothing_leaked(bool /*killed*/) const { Stored.use_up(SharedArena::open(name)); }

    /// The header's page.
    [[nodiscard]] std::vector<std::byte> snapshot() const {
        std::vector<std::byte> bytes(4_KiB);
        static_cast<void>(file.read(bytes));
        return bytes;
    }

    TempName name;
    detail::os::SharedFile file;
};

template <const StoredArena& Stored>
void upgrade_alone(Untouched<Stored>& scene, const Traced& traced) {
    const detail::shared::Image image{detail::os::SharedFile::open(scene.name.str(), true), true};
    traced([&] { detail::shared::upgrade(image); });
}

TEST(UpgradeSweep, Format1OpensWholeWhereverItsUpgradeIsInterrupted) {
    sweep<Untouched<format_1>>({"upgrade", upgrade_alone<format_1>});
}

TEST(UpgradeSweep, ChannelsKeepTheirMessagesWhereverTheArenasUpgradeIsInterrupted) {
    sweep<Untouched<channels_1>>({"upgrade", upgrade_alone<channels_1>});
}

/// The arena is upgraded already, and the victim is the first to open its queue.
struct OldQueue : Untouched<channels_1> {
    void rival() const { EXPECT_EQ(SharedQueue::open(arena, "jobs").size(), 4); }

    [[nodiscard]] std::vector<std::byte> snapshot() const {
        std::vector<std::byte> bytes(8_KiB);
        static_cast<void>(file.read(bytes, queue));
        return bytes;
    }

    SharedArena arena = SharedArena::open(name);
    std::size_t queue = arena.offset_of(arena.find("jobs")->root());
};

TEST(UpgradeSweep, AQueueKeepsItsMessagesWhereverItsFirstUseIsInterrupted) {
    sweep<OldQueue>({"first_use", [](OldQueue& scene, const Traced& traced) {
                         const SharedArena arena = SharedArena::open(scene.name);
                         traced(
                             [&] { static_cast<void>(SharedQueue::open(arena, "jobs").size()); });
                     }});
}

}  // namespace
}  // namespace varena::test
