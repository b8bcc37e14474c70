// Which segments Scratches get once a thread has started many.

#include <random>

#include <varena/threading/scratch.hpp>

#include "habit.hpp"
#include "support/helpers.hpp"
#include "support/sleepers.hpp"

namespace varena::test {
namespace {

#if defined(__OPTIMIZE__)
constexpr bool sees_locals = true;
#else
constexpr bool sees_locals = false;
#endif

/// Scratches that are replaced oldest first.
class Crowd {
public:
    Crowd(ArenaService& service, std::size_t count) : blocks_(count) {
        while (open_.size() != count) open_.emplace_back(service);
    }

    /// Returns how many of the new ones needed a second segment.
    std::size_t replace(std::size_t count, const Habit& habit) {
        std::size_t outgrown = 0;
        for (; count != 0; --count, oldest_ = (oldest_ + 1) % open_.size()) {
            Scratch& scratch = open_[oldest_];
            std::vector<Filled>& blocks = blocks_[oldest_];
            EXPECT_TRUE(all_intact(blocks));
            blocks.clear();
            scratch.reset();
            std::size_t first_segment = 0;
            while (blocks.size() != habit.blocks) {
                const std::size_t size = habit.next_size(random_);
                blocks.emplace_back(scratch.allocate(size), std::min<std::size_t>(size, 64),
                                    random_());
                if (blocks.size() == 1) first_segment = scratch.stats().committed;
            }
            outgrown += scratch.stats().committed != first_segment ? 1U : 0U;
        }
        return outgrown;
    }

    [[nodiscard]] const void* oldest_block() const { return blocks_[oldest_].front().block; }
    [[nodiscard]] const void* newest_block() const {
        return blocks_[(oldest_ + open_.size() - 1) % open_.size()].front().block;
    }

private:
    std::vector<Scratch> open_;
    std::vector<std::vector<Filled>> blocks_;
    std::size_t oldest_ = 0;
    std::minstd_rand random_;
};

class ManyScratches : public testing::Test {
protected:
    void SetUp() override {
        if (detail::annotate::watched()) GTEST_SKIP() << "every segment is then in a chain";
    }
    void TearDown() override { EXPECT_EQ(service_.stats().used, 0); }

    /// Takes the generous segments, so that the next Scratch gets the smallest.
    static std::vector<Scratch> use_up_generosity(ArenaService& service) {
        std::vector<Scratch> open;
        while (open.empty() || open.back().stats().committed != 64) {
            static_cast<void>(open.emplace_back(service).allocate(1));
            if (open.size() == 10'000) throw std::logic_error("none has just one cache line");
        }
        return open;
    }

    ArenaService service_;
};

TEST_F(ManyScratches, ComeToStartOnASegmentThatHoldsAllTheirBlocks) {
    for (const auto& [open, habit] :
         std::initializer_list<std::pair<std::size_t, Habit>>{{20'000, {2, 16, 64}},
                                                              {20'000, {4, 120, 480}},
                                                              {20'000, {16, 16, 256}},
                                                              {1000, {4, 256, 1024}},
                                                              {4, {2, 32_KiB, 128_KiB}}}) {
        ArenaService service;
        Crowd crowd{service, open};
        crowd.replace(30'000, habit);
        EXPECT_LT(crowd.replace(20'000, habit), 20'000 / 6) << habit.mean();
        EXPECT_LT(service.stats().used, open * (habit.mean() * 5 / 2)) << habit.mean();
    }
}

// The inline path refuses a block that would end with the segment.
TEST_F(ManyScratches, ComeToHaveRoomBeyondAnExactFit) {
    Crowd crowd{service_, 10'000};
    crowd.replace(30'000, {2, 32, 32});
    EXPECT_GT(service_.stats().used, 10'000 * 64);
    EXPECT_LE(service_.stats().used, 10'000 * 128);
}

TEST_F(ManyScratches, StartSmallAgainWhenTheWorkHasChanged) {
    Crowd crowd{service_, 10'000};
    crowd.replace(30'000, {8, 500, 1000});
    EXPECT_GT(service_.stats().used, 50_MiB);
    crowd.replace(60'000, {1, 16, 64});
    EXPECT_LT(service_.stats().used, 1_MiB);
}

TEST_F(ManyScratches, DoNotPileUpAtASizeThatEarlierWorkNeeded) {
    for (const std::size_t size : {30_KiB, 400_KiB}) {
        ArenaService service;
        Crowd few{service, 2};
        few.replace(20'000, {3, size * 3 / 4, size * 3 / 4});
        ASSERT_EQ(few.replace(100, {3, size * 3 / 4, size * 3 / 4}), 0);
        Crowd crowd{service, 100'000};
        crowd.replace(100'000, {1, 50, 50});
        EXPECT_LT(service.stats().used, 28_MiB) << size;
    }
}

TEST_F(ManyScratches, ThatStayOpenAreNotMadeLargerByThoseThatComeAndGo) {
    for (const std::size_t size : {2000U, 16'000U, 200'000U}) {
        ArenaService service;
        std::vector<Scratch> open;
        std::vector<Scratch> ended_elsewhere;
        std::vector<std::int64_t> used;  // After every 20,000.
        while (used.size() != 6) {
            fill(open.emplace_back(service), 48);
            Scratch temporary{service};
            fill(temporary, 64);
            static_cast<void>(temporary.allocate(size));
            if (open.size() % 2 == 0) ended_elsewhere.push_back(std::move(temporary));
            if (ended_elsewhere.size() == 20)
                on_threads(1, [&](std::size_t) { ended_elsewhere.clear(); });
            if (open.size() % 20'000 == 0)
                used.push_back(static_cast<std::int64_t>(service.stats().used));
        }
        // What the usual size may take is bounded, but comes in steps, at times that vary.
        EXPECT_LT(used[1], used[0] * 5 / 4 + 20'000L * 128) << size;
        std::array<std::int64_t, 5> growth{};
        for (std::size_t each = 0; each != growth.size(); ++each)
            growth[each] = used[each + 1] - used[each];
        std::ranges::sort(growth);
        EXPECT_LT(growth[2], 20'000 * 128) << size;
        if (sees_locals) {
            EXPECT_LT(used.back(), 120'000 * 64 + 12_MiB) << size;
        }
    }
}

TEST_F(ManyScratches, DoNotKeepRoomForABlockThatEachFreesAtOnce) {
    std::vector<Scratch> open;
    while (open.size() != 20'000) {
        Scratch& scratch = open.emplace_back(service_);
        fill(scratch, 48);
        scratch.deallocate(scratch.allocate(200'000), 200'000);
    }
    EXPECT_LT(service_.stats().used, 24_MiB);
}

TEST_F(ManyScratches, DoNotSpendABudgetOnTheUsualSize) {
    ArenaService service{{.budget = 16_MiB}};
    std::vector<Scratch> open;
    while (open.size() != 100'000) {
        fill(open.emplace_back(service), 48);
        Scratch temporary{service};
        fill(temporary, 64);
        static_cast<void>(temporary.allocate(16'000));
    }
    EXPECT_GT(service.stats().used, 100'000 * 64);
}

TEST_F(ManyScratches, GrowInProportionOnAThreadThatHasFewOpen) {
    std::vector<Scratch> open;
    while (open.size() != 20'000) fill(open.emplace_back(service_), 48);
    on_threads(1, [&](std::size_t) {
        for (Scratch& scratch : open) fill(scratch, 48);
    });
    EXPECT_LT(service_.stats().used, 20'000 * 320 + 7_MiB);
}

TEST_F(ManyScratches, StartSmallAgainWhenOnlyAFewStillGrow) {
    Crowd crowd{service_, 10'000};
    crowd.replace(30'000, {2, 4000, 4000});
    for (int round = 0; round != 30'000; ++round) {
        crowd.replace(12, {1, 48, 48});
        crowd.replace(1, {2, 4000, 4000});
    }
    EXPECT_LT(service_.stats().used, 16_MiB);
}

TEST_F(ManyScratches, AreNotMadeLargerByAFewThatGrow) {
    Crowd crowd{service_, 20'000};
    for (int round = 0; round != 2000; ++round) {
        crowd.replace(49, {1, 16, 64});
        crowd.replace(1, {16, 16, 2000});
    }
    EXPECT_LT(service_.stats().used, 20'000 * 64 + 400 * 48_KiB);
}

TEST_F(ManyScratches, GrowABlockInPlaceToTheEndOfTheirSegmentEvenAsProbes) {
    Crowd crowd{service_, 5000};
    crowd.replace(20'000, {4, 500, 1000});
    for (int round = 0; round != 5000; ++round) {
        Scratch scratch{service_};
        void* block = scratch.allocate(16);
        ASSERT_TRUE(scratch.try_resize(block, 16, 2000));
        const std::size_t room = scratch.stats().committed - detail::segment_class::overhead;
        ASSERT_FALSE(scratch.try_resize(block, 2000, room + 1));
        ASSERT_TRUE(scratch.try_resize(block, 2000, room));
    }
}

TEST_F(ManyScratches, OfOneCacheLineGrowAndShrinkLikeAnyOther) {
    std::vector<Scratch> others = use_up_generosity(service_);
    const std::size_t before = service_.stats().used;
    std::vector<int> log;
    {
        Scratch& scratch = others.emplace_back(service_);
        scratch.make<Tracer>(log, 1);
        const Filled last_in_line = fill(scratch, 16, 1);
        ASSERT_EQ(scratch.stats().committed, 64);
        const Filled beyond = fill(scratch, 5000, 2);
        EXPECT_TRUE(last_in_line.intact() && beyond.intact());
        EXPECT_TRUE(scratch.owns(last_in_line.block) && scratch.owns(beyond.block));
        EXPECT_FALSE(scratch.owns(static_cast<char*>(last_in_line.block) + 16));
        EXPECT_EQ(scratch.stats().used, 64 + 5000);
        EXPECT_LT(scratch.stats().committed, 16_KiB);
        scratch.deallocate(beyond.block, beyond.size);
        scratch.deallocate(last_in_line.block, last_in_line.size);
        EXPECT_EQ(scratch.stats().committed, 64);
        EXPECT_EQ(scratch.allocate(16), last_in_line.block);
    }
    others.pop_back();
    EXPECT_THAT(log, ElementsAre(1));
    EXPECT_EQ(service_.stats().used, before);
}

TEST_F(ManyScratches, OfOneCacheLineLoseNothingWhenTheyCannotGrow) {
    ArenaService service{{.budget = 8_MiB}};
    std::vector<Scratch> others = use_up_generosity(service);
    const Filled first = fill(others.emplace_back(service), 64);
    Scratch scratch = std::move(others.back());
    while (others.emplace_back(service).try_allocate(64) != nullptr) {
    }
    EXPECT_THAT(message_of([&] { return scratch.allocate(64); }), HasSubstr("budget"));
    EXPECT_EQ(scratch.stats().used, 64);
    others.clear();
    EXPECT_TRUE(fill(scratch, 64, 1).intact() && first.intact());
}

constexpr Habit mixed{1, 32, 200};

/// How often in 200,000 times a new Scratch gets the segment of the one that has just ended.
std::size_t immediate_reuses(Crowd& crowd, const Habit& habit) {
    std::size_t reuses = 0;
    for (int step = 0; step != 200'000; ++step) {
        const void* ended = crowd.oldest_block();
        crowd.replace(1, habit);
        reuses += crowd.newest_block() == ended ? 1U : 0U;
    }
    return reuses;
}

TEST_F(ManyScratches, OfSeveralSizesLetASegmentWaitBeforeItIsUsedAgain) {
    Crowd crowd{service_, 40'000};
    crowd.replace(200'000, mixed);
    EXPECT_LT(immediate_reuses(crowd, mixed), 20'000);
    crowd.replace(200'000, {1, 16, 64});
    // Decay's next round collects those that were still waiting, and so comes between once.
    EXPECT_GE(immediate_reuses(crowd, {1, 16, 64}), 200'000 - 1);
}

TEST_F(ManyScratches, SkipTheLookUpOfTheirClassOnlyWhileAllAreOfTheSmallest) {
    Crowd crowd{service_, 40'000};
    crowd.replace(600'000, {1, 16, 64});
    const detail::SegmentCache& cache = *detail::ServiceAccess{service_}.find_cache();
    EXPECT_EQ(cache.starts[0].room, 64);
    crowd.replace(200'000, {1, 100, 200});
    EXPECT_EQ(cache.starts[0].room, 0);
    crowd.replace(600'000, {1, 16, 64});
    EXPECT_EQ(cache.starts[0].room, 64);
}

/// The first segments of `depth` local variables that are open at once, the outermost last.
[[gnu::noinline]] std::vector<std::size_t> segments_of_locals(ArenaService& service, int depth) {
    if (depth == 0) return {};
    Scratch scratch{service};
    fill(scratch, 1);
    std::vector<std::size_t> sizes = segments_of_locals(service, depth - 1);
    sizes.push_back(scratch.stats().committed);
    return sizes;
}

TEST_F(ManyScratches, LeaveLocalVariablesTheirGenerousSegments) {
    if (!sees_locals) GTEST_SKIP() << "this build is not optimised";
    std::vector<Scratch> open;
    while (open.size() != 10'000) {
        fill(open.emplace_back(Scratch{service_}), 1);
        ASSERT_THAT(segments_of_locals(service_, 4), testing::Each(testing::Gt(48_KiB)))
            << open.size();
    }
    EXPECT_EQ(open.back().stats().committed, 64);
    EXPECT_THAT(segments_of_locals(service_, 256), testing::Each(testing::Gt(1_KiB)));
}

[[gnu::noinline]] std::size_t segment_of_a_vector_on(Scratch& scratch) {
    ScratchVector<int> numbers{scratch};
    numbers.push_back(1);
    return scratch.stats().committed;
}

TEST_F(ManyScratches, LeaveALocalVariableItsGenerousSegmentInAFunctionThatItIsPassedTo) {
    if (!sees_locals) GTEST_SKIP() << "this build is not optimised";
    std::vector<Scratch> open = use_up_generosity(service_);
    for (int round = 0; round != 3; ++round) {  // Not cached, and then cached.
        Scratch local{service_};
        EXPECT_GT(segment_of_a_vector_on(local), 1_KiB);
        EXPECT_LT(segment_of_a_vector_on(open.emplace_back(service_)), 1_KiB);
    }
}

TEST_F(ManyScratches, LearnTheirSizeThoughMostAreLocalsThatHaveRoom) {
    constexpr Habit habit{4, 16, 64};
    Crowd crowd{service_, 20'000};
    std::size_t outgrown = 0;
    for (int step = 0; step != 60'000; ++step) {
        const std::size_t now = crowd.replace(1, habit);
        if (step >= 40'000) outgrown += now;
        for (int each = 0; each != 7; ++each) {
            Scratch local{service_};
            for (std::size_t block = 0; block != habit.blocks; ++block) fill(local, 40);
        }
    }
    EXPECT_LT(outgrown, 20'000 / 6);
}

TEST_F(ManyScratches, ThatBeginAsLocalVariablesStayInProportionToo) {
    std::vector<Scratch> open;
    while (open.size() != 100'000) {
        Scratch scratch{service_};
        fill(scratch, 1);
        open.push_back(std::move(scratch));
    }
    EXPECT_LT(service_.stats().used, 100'000 * 64 + 6_MiB);
}

TEST_F(ManyScratches, LeaveNoWaitingSegmentOutOfATrimsReach) {
    const Sleepers sleeper{1,
                           [&](std::size_t) { Crowd{service_, 40'000}.replace(200'000, mixed); }};
    EXPECT_EQ(service_.stats().used, 0);
    service_.trim();
    EXPECT_EQ(service_.stats().committed, 0);
}

TEST_F(ManyScratches, KeepTheirBlocksWhileAnotherThreadTrims) {
    std::atomic<bool> working{true};
    on_threads(2, [&](std::size_t index) {
        while (index == 0 && working) {
            service_.trim();
            std::this_thread::sleep_for(std::chrono::microseconds{500});
        }
        if (index == 0) return;
        Crowd crowd{service_, 40'000};
        for (int round = 0; round != 2; ++round) {
            crowd.replace(200'000, mixed);
            crowd.replace(20'000, {3, 16, 100});
        }
        working = false;
    });
    service_.trim();
    EXPECT_EQ(service_.stats().committed, 0);
}

}  // namespace
}  // namespace varena::test
