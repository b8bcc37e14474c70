// Several slots tell of one block, because its senders died or raced. It must be freed just once,
// and only when no message has it.

#include <unistd.h>

#include "letters.hpp"
#include "shared/channels/channel.hpp"
#include "support/sweep.hpp"

namespace varena::test {
namespace {

using namespace detail::shared;

/// A queue whose sends can be taken apart.
class Inside : public SharedQueue {
public:
    explicit Inside(const SharedArena& arena)
        : SharedQueue(open_or_create(arena, "jobs", {.capacity = 6})) {}
    Channel* operator->() const { return channel().get(); }

    /// As a sender that has got as far as taking the block, or as failing to.
    void begin_send(std::size_t slot, const Parcel& parcel) const {
        channel()->users().begin(UserState::busy);
        channel()->view().counters->next_slot = slot;
        ASSERT_EQ(channel()->slots().try_claim(channel()->owner()), slot);
        message_of<std::invalid_argument>([&] { channel()->contents().put(slot, parcel); });
    }
};

struct Contested {
    [[nodiscard]] SharedArena opening() const { return SharedArena::open(name); }

    void die_in_sends(std::initializer_list<std::size_t> slots) const {
        EXPECT_TRUE(passes_in_child([&] {
            const Inside own{opening()};
            for (const std::size_t slot : slots) own.begin_send(slot, parcel);
            _exit(0);
        }));
    }

    // A new object looks for dead users at its first call.
    void rival() const { EXPECT_EQ(Inside{arena}.size(), 0); }

    void expect_nothing_leaked(bool /*killed*/) {
        arena.reap();
        EXPECT_THAT(arena, is_whole());
        EXPECT_EQ(arena.stats().used, empty);
    }

    [[nodiscard]] std::vector<std::byte> snapshot() const {
        const std::span bytes = std::as_bytes(jobs->view().slots);
        return {bytes.begin(), bytes.end()};
    }

    TempName name;
    SharedArena arena = SharedArena::create(name, tiny);
    Inside jobs{arena};
    std::size_t empty = arena.stats().used;
    Region region = arena.make_region();
    Parcel parcel = jobs->contents().parcel_of(region.allocate(100), 100);
};

/// Only the dead sender's slot, which is short enough to be interrupted at every instruction.
template <std::derived_from<Contested> Scene>
void recover(Scene& scene, const Traced& traced) {
    const Inside own{scene.opening()};
    const SlotState dead = own->slots().state(1);
    traced([&] { own->slots().seize(1, dead, own->owner(), own->contents(), Claim::doubtful); });
}

struct TwoDeadSenders : Contested {
    TwoDeadSenders() { die_in_sends({1, 3}); }
};

TEST(ClaimSweep, TheBlockOfTwoDeadSendersIsFreedThoughTwoRecoverAtOnce) {
    sweep<TwoDeadSenders>({"recover", recover});
}

struct OneDeadSender : Contested {
    OneDeadSender() { die_in_sends({3}); }
};

TEST(ClaimSweep, ASenderThatLosesToADeadOneDoesNotKeepTheBlockFromBeingFreed) {
    sweep<OneDeadSender>({"lose", [](OneDeadSender& scene, const Traced& traced) {
                              const Inside own{scene.opening()};
                              const auto send = [&] { own->send(scene.parcel, 0s); };
                              traced([&] { message_of<std::invalid_argument>(send); });
                          }});
}

/// As on a topic that has no room, the living sender takes its block back and tries again.
struct ALivingSenderToo : Contested {
    ALivingSenderToo() {
        jobs.begin_send(5, parcel);
        die_in_sends({1});
    }

    void rival() {
        take_back(5);
        jobs.begin_send(0, parcel);
    }

    void expect_nothing_leaked(bool killed) {
        arena.reap();
        take_back(0);
        void* block = jobs->attachment().image().data() + parcel.place;
        ASSERT_TRUE(region.owns(block));
        arena.deallocate(block);
        Contested::expect_nothing_leaked(killed);
    }

    void take_back(std::size_t slot) {
        jobs->contents().give_back(slot, parcel);
        jobs->free_slot(slot, Claim::doubtful);
    }
};

TEST(ClaimSweep, ABlockThatIsSentAgainIsNotTakenForADeadSenders) {
    sweep<ALivingSenderToo>({"recover", recover});
}

TEST(Claims, ABlockCanBeSentAgainThoughItsGenerationWrappedInTheFirstTry) {
    Contested scene;
    const Image& image = scene.jobs->attachment().image();
    *block_at(image, scene.parcel.place).tag |= generation_mask;
    Parcel parcel = scene.jobs->contents().parcel_of(image.data() + scene.parcel.place, 100);
    scene.jobs.begin_send(0, parcel);
    scene.jobs->contents().give_back(0, parcel);
    scene.jobs->free_slot(0, Claim::doubtful);
    EXPECT_TRUE(scene.jobs->send(parcel, 0s));
    scene.jobs.try_receive().value().done();
    scene.expect_nothing_leaked(false);
}

}  // namespace
}  // namespace varena::test
