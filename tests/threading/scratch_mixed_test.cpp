// A crowd of small Scratches beside much larger temporaries, whose segments it must not collect.

#include <barrier>
#include <random>

#include <varena/threading/scratch.hpp>

#include "habit.hpp"
#include "support/helpers.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

struct Mix {
    Habit crowd;
    Habit temporary;
};

std::ostream& operator<<(std::ostream& out, const Mix& mix) {
    return out << mix.crowd.blocks << "_of_" << mix.crowd.most << "_beside_" << mix.temporary.blocks
               << "_of_" << mix.temporary.most;
}

/// The second parameter says whether the crowd's get their blocks as local variables.
class MixedScratches : public testing::TestWithParam<std::tuple<Mix, bool>> {
protected:
    static constexpr std::size_t crowd_size = 4000;

    void SetUp() override {
        if (detail::annotate::watched()) GTEST_SKIP() << "marking such blocks takes minutes";
        while (crowd_.size() != crowd_size) crowd_.emplace_back(service_);
    }

    static const Mix& mix() { return std::get<0>(GetParam()); }

    [[gnu::always_inline]] void use(Scratch& scratch, const Habit& habit) {
        for (std::size_t block = 0; block != habit.blocks; ++block)
            *static_cast<char*>(scratch.allocate(habit.next_size(random_))) = 1;
    }

    void replace(Scratch& member) {
        if (std::get<1>(GetParam())) {
            Scratch local{service_};
            use(local, mix().crowd);
            member = std::move(local);
        } else {
            member.reset();
            use(member, mix().crowd);
        }
    }

    void use_temporary() {
        Scratch temporary{service_};
        use(temporary, mix().temporary);
    }

    /// Four times what the crowd may hold, the generous segments, and what temporaries vouch for.
    static std::size_t bound() {
        const auto most = [](const Habit& habit) { return habit.blocks * habit.most; };
        return 4 * crowd_size * most(mix().crowd) + 32_MiB + 12 * most(mix().temporary);
    }

    /// The same work each time, until it has needed no lock for a hundred rounds.
    template <std::invocable Round>
    void expect_to_settle(Round round) {
        for (int done = 0, calm = 0; calm != 100; ++done) {
            ASSERT_LT(done, 2000) << "it still takes locks";
            random_ = std::minstd_rand{1};
            const std::size_t locks = locks_taken();
            round();
            calm = locks_taken() == locks ? calm + 1 : 0;
            ASSERT_LT(service_.stats().used, bound()) << "in round " << done;
        }
        EXPECT_LT(service_.stats().committed, 2 * bound());
    }

    ArenaService service_{{.decay = std::chrono::milliseconds::max()}};
    std::vector<Scratch> crowd_;
    std::minstd_rand random_;
};

TEST_P(MixedScratches, SettleWhileTheCrowdIsReplacedOneByOne) {
    expect_to_settle([&] {
        for (Scratch& member : crowd_) {
            replace(member);
            use_temporary();
        }
    });
}

TEST_P(MixedScratches, SettleWhileTheCrowdGathersAnewInEachFrame) {
    expect_to_settle([&] {
        for (Scratch& member : crowd_) member.reset();
        for (int alone = 0; alone != 300; ++alone) use_temporary();
        for (std::size_t at = 0; at != crowd_size; ++at) {
            replace(crowd_[at]);
            if (at % 8 == 0) use_temporary();
        }
    });
}

TEST_P(MixedScratches, StayInProportionWhileTheCrowdsThreadEndsTheTemporariesOfAnother) {
    std::vector<Scratch> tokens;
    std::barrier turn{2};
    on_threads(2, [&](std::size_t index) {
        for (std::size_t first = 0; first != crowd_size; first += 4) {
            while (index == 0 && tokens.size() != 8)
                use(tokens.emplace_back(service_), mix().temporary);
            turn.arrive_and_wait();
            if (index == 1) {
                tokens.clear();
                for (Scratch& member : std::span{crowd_}.subspan(first, 4)) replace(member);
            }
            turn.arrive_and_wait();
        }
    });
    EXPECT_LT(service_.stats().used, bound());
}

INSTANTIATE_TEST_SUITE_P(Mixes, MixedScratches,
                         testing::Combine(testing::Values(Mix{{1, 8, 64}, {1, 55'000, 55'000}},
                                                          Mix{{1, 8, 64}, {4, 100'000, 1_MiB}},
                                                          Mix{{2, 8, 64}, {2, 8000, 500'000}},
                                                          Mix{{4, 100, 1000}, {2, 55'000, 55'000}},
                                                          Mix{{10, 500, 1000}, {2, 30'000, 1_MiB}}),
                                          testing::Bool()));

TEST(AlternatingScratches, SmallOnesDrawNothingOfWhatLargeOnesHadEnoughOf) {
    if (detail::annotate::watched()) GTEST_SKIP() << "marking such blocks takes minutes";
    ArenaService service;
    std::vector<Scratch> open;
    for (int frame = 0; frame != 500; ++frame) {
        while (open.size() != 93) {
            fill(open.emplace_back(service), 100);
            static_cast<void>(open.back().allocate(300'000));
        }
        open.clear();
        while (open.size() != 600) {
            fill(open.emplace_back(service), 40);
            Scratch temporary{service};
            for (const std::size_t size : {3000U, 5000U})
                static_cast<void>(temporary.allocate(size));
        }
        open.clear();
    }
    EXPECT_LT(service.stats().committed, 5 * 93 * 300'000);
}

TEST(UsualSize, WhatVouchedForOneClassDoesNotVouchForTheNext) {
    detail::UsualSize usual;
    const auto learn = [&](std::size_t size_class) {
        while (!usual.count(1)) usual.note_outgrown(size_class);
        usual.judge(40);
        ASSERT_EQ(usual.size_class(), size_class);
    };
    learn(17);
    EXPECT_EQ(usual.allowance(1_MiB, 0, false), 3_MiB);
    EXPECT_EQ(usual.allowance(0, 3_MiB, false), 6_MiB);
    learn(31);
    EXPECT_EQ(usual.allowance(0, 3_MiB, false), 0);
}

}  // namespace
}  // namespace varena::test
