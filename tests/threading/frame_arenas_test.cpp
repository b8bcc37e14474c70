#include <barrier>
#include <deque>
#include <latch>
#include <map>

#include <varena/threading/frame_arenas.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

class Frames : public testing::Test {
protected:
    void TearDown() override { EXPECT_EQ(service_.stats().used, 0); }

    ArenaService service_;
    std::vector<int> log_;
};

TEST_F(Frames, ABlockSurvivesOneCallFewerThanTheFramesInFlight) {
    for (const std::size_t in_flight : {1U, 2U, 5U}) {
        FrameArenas frames{service_, {.frames_in_flight = in_flight}};
        std::vector<Filled> blocks;
        on_threads(1, [&](std::size_t) {  // It has exited long before its blocks go.
            blocks.push_back(fill(frames, 100'000, 1));
            frames.make<Tracer>(log_, 1);
        });
        for (std::size_t call = 1; call != in_flight; ++call) {
            frames.next_frame();
            on_threads(1, [&](std::size_t) { fill(frames, 100'000, 2); });
            EXPECT_TRUE(all_intact(blocks) && log_.empty());
        }
        frames.next_frame();
        EXPECT_THAT(std::exchange(log_, {}), ElementsAre(1));
        EXPECT_FALSE(frames.owns(blocks[0].block));
    }
}

TEST_F(Frames, ObjectsOfAllThreadsAndFramesAreDestroyedNewestFirst) {
    {
        FrameArenas frames{service_, {.frames_in_flight = 3}};
        for (int number = 0; number != 6; number += 2) {
            frames.local().make<Tracer>(log_, number);
            on_threads(1, [&](std::size_t) { frames.make<Tracer>(log_, number + 1); });
            if (number == 2) frames.next_frame();
        }
    }
    EXPECT_THAT(log_, ElementsAre(5, 4, 3, 2, 1, 0));
}

TEST_F(Frames, ThreadsThatMakeObjectsAtOnceKeepEachOnesOrder) {
    constexpr int each = 20'000;
    FrameArenas frames{service_};
    on_threads(4, [&](std::size_t thread) {
        for (int at = 0; at != each; ++at) frames.make<Tracer>(log_, int(thread) * each + at);
    });
    frames.next_frame();
    ASSERT_EQ(log_.size(), 4 * each);
    std::array left{each, each, each, each};
    for (const int number : log_) ASSERT_EQ(number % each, --left[std::size_t(number / each)]);
}

TEST_F(Frames, ThreadsShareNoCacheLineAlsoBeyondTheInlineTable) {
    constexpr std::size_t count = detail::near_threads + 20;
    FrameArenas frames{service_};
    std::latch all_alive{count};
    std::vector<std::vector<Filled>> blocks(count);
    on_threads(count, [&](std::size_t thread) {
        FrameArenas::Local local = frames.local();
        all_alive.arrive_and_wait();
        blocks[thread] = {fill(frames, 8, thread), fill(local, 8, thread)};
    });
    std::map<std::uintptr_t, std::size_t> owner_of_line;
    for (std::size_t thread = 0; thread != count; ++thread) {
        for (const Filled& each : blocks[thread]) {
            ASSERT_TRUE(each.intact());
            ASSERT_EQ(owner_of_line.emplace(address_of(each.block) / 64, thread).first->second,
                      thread);
        }
    }
}

TEST_F(Frames, SteadyFramesMakeNoSystemCall) {
    FrameArenas frames{service_, {.frames_in_flight = 2}};
    std::size_t after_warm_up = 0;
    int frame = 0;
    std::barrier join{3, [&]() noexcept {
                          frames.next_frame();
                          if (++frame == 4) after_warm_up = memory_calls();
                      }};
    on_threads(3, [&](std::size_t) {
        FrameArenas::Local local = frames.local();
        for (int round = 0; round != 200; ++round) {
            for (int block = 0; block != 30; ++block) static_cast<void>(local.allocate(5000));
            join.arrive_and_wait();
        }
    });
    EXPECT_EQ(memory_calls(), after_warm_up);
}

TEST_F(Frames, ASpikeGoesBackToTheSystemWithinSixtyFourFrames) {
    for (const std::size_t in_flight : {1U, 3U}) {
        FrameArenas frames{service_, {.frames_in_flight = in_flight}};
        const Filled spike = fill(frames, 32_MiB);
        for (int frame = 0; frame != 64; ++frame) {
            EXPECT_GT(resident_bytes(spike.block, spike.size), 31_MiB);
            frames.next_frame();
            fill(frames, 10_KiB);
        }
        EXPECT_LE(resident_bytes(spike.block, spike.size), 512_KiB);
    }
}

TEST_F(Frames, ThousandsOfInstancesExistAtOnce) {
    std::deque<FrameArenas> instances;
    std::vector<Filled> blocks;
    const std::size_t mappings = mapping_count();
    while (blocks.size() != 3000) {
        blocks.push_back(fill(instances.emplace_back(service_), 64, blocks.size()));
    }
    EXPECT_TRUE(all_intact(blocks));
    EXPECT_LT(mapping_count(), mappings + 100);
}

TEST_F(Frames, AllocatingDuringNextFrameIsDiagnosed) {
    struct Meddler {
        ~Meddler() {
            EXPECT_NE(frames->try_allocate(8), nullptr);  // A destructor itself may allocate.
            on_threads(1, [&](std::size_t) { EXPECT_EQ(frames->try_allocate(8), nullptr); });
        }
        FrameArenas* frames;
    };
    FrameArenas frames{service_};
    const MisuseLog misuse;
    frames.make<Meddler>(&frames);
    frames.next_frame();
    EXPECT_THAT(misuse.take(), ElementsAre(MisuseKind::concurrent_use));
    EXPECT_THROW(FrameArenas({.frames_in_flight = 0}), std::invalid_argument);
}

}  // namespace
}  // namespace varena::test
