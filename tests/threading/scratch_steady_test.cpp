// What a Scratch does in a steady state, counted rather than timed.

#include <barrier>
#include <random>
#include <set>

#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

struct Shape {
    std::size_t depth;
    std::size_t largest;
    std::size_t open;
    std::size_t blocks = 1;  ///< In each Scratch.
    bool moved = false;      ///< The open ones got their blocks as local variables.
};

std::ostream& operator<<(std::ostream& out, const Shape& shape) {
    return out << shape.depth << "_deep_" << shape.open << "_open_" << shape.blocks << "_of_"
               << shape.largest << (shape.moved ? "_moved" : "");
}

/// Each step ends the oldest Scratch, opens another, and nests more below that.
class Work {
public:
    Work(ArenaService& service, const Shape& shape) : service_(&service), shape_(shape) {
        while (open_.size() != shape.open) open_.emplace_back(service);
    }

    void repeat(int times) {
        for (; times != 0; --times) {
            random_ = std::minstd_rand{1};
            for (std::size_t step = 0; step != std::max<std::size_t>(open_.size(), 50); ++step) {
                replace(open_[step % open_.size()]);
                descend(shape_.depth - 1);
            }
        }
    }

private:
    void use(Scratch& scratch) {
        for (std::size_t block = 0; block != shape_.blocks; ++block) {
            const std::size_t size = shape_.largest - random_() % (shape_.largest * 3 / 4);
            *static_cast<char*>(scratch.allocate(size)) = 1;
        }
    }

    void replace(Scratch& oldest) {
        Scratch fresh{*service_};
        if (shape_.moved) use(fresh);
        oldest = std::move(fresh);
        if (!shape_.moved) use(oldest);
    }

    void descend(std::size_t depth) {
        if (depth == 0) return;
        Scratch scratch{*service_};
        use(scratch);
        descend(depth - 1);
    }

    ArenaService* service_;
    Shape shape_;
    std::minstd_rand random_;
    std::vector<Scratch> open_;
};

class SteadyScratch : public testing::TestWithParam<Shape> {};

TEST_P(SteadyScratch, TakesNoLockAndMakesNoSystemCall) {
    if (detail::annotate::watched() && GetParam().largest > 1_MiB) {
        GTEST_SKIP() << "marking such blocks takes minutes";
    }
    ArenaService service{{.decay = std::chrono::milliseconds::max()}};
    Work work{service, GetParam()};
    const std::size_t at_first = locks_taken();
    work.repeat(12);
    const std::pair before{locks_taken(), memory_calls()};
    EXPECT_GT(before.first, at_first);
    work.repeat(4);
    EXPECT_EQ(std::pair(locks_taken(), memory_calls()), before);
}

INSTANTIATE_TEST_SUITE_P(
    Shapes, SteadyScratch,
    testing::Values(Shape{12, 320, 1}, Shape{3000, 320, 1}, Shape{256, 100'000, 1},
                    Shape{1, 3_MiB, 1}, Shape{32, 16_MiB, 1}, Shape{1, 480, 20'000},
                    Shape{1, 128, 20'000}, Shape{1, 64, 20'000, 4}, Shape{4, 100'000, 1, 2},
                    Shape{4, 16_KiB, 1000}, Shape{1, 2000, 3000, 5}, Shape{3, 400'000, 1, 20},
                    Shape{1, 4000, 1, 3000}, Shape{32, 1_KiB, 20'000},
                    Shape{1, 480, 20'000, 1, true}, Shape{4, 64, 20'000, 4, true}),
    testing::PrintToStringParamName());

TEST(ScratchAcrossThreads, ThoseThatEndElsewhereMeetOncePerBatchAndInConstantMemory) {
    constexpr std::size_t rounds = 400;
    constexpr std::size_t per_round = 256;
    ArenaService service;
    std::vector<Scratch> tokens;
    std::barrier turn{2};
    std::atomic<std::size_t> locks{0};
    on_threads(2, [&](std::size_t index) {
        for (std::size_t round = 0; round != rounds; ++round) {
            while (index == 0 && tokens.size() != per_round) {
                fill(tokens.emplace_back(service), 100 + tokens.size() * 3);
            }
            turn.arrive_and_wait();
            if (index == 1) tokens.clear();
            turn.arrive_and_wait();
        }
        locks += locks_taken();
    });
    EXPECT_LT(locks, rounds * per_round / 16);
    EXPECT_EQ(service.stats().used, 0);
    EXPECT_LT(service.stats().committed, 16_MiB);
}

TEST(ScratchAcrossThreads, SmallOnesOfTwoThreadsShareNoCacheLine) {
    ArenaService service;
    std::array<std::vector<Scratch>, 2> open;
    std::array<std::set<std::uintptr_t>, 2> lines;
    std::barrier together{2};
    on_threads(2, [&](std::size_t index) {
        for (std::size_t count = 1; count != 5000; ++count) {
            if (count % 50 == 0) together.arrive_and_wait();
            const std::size_t size = 1 + count % 300;
            const std::uintptr_t block =
                address_of(open[index].emplace_back(service).allocate(size));
            lines[index].insert({block / 64, (block + size - 1) / 64});
        }
    });
    EXPECT_TRUE(std::ranges::none_of(lines[0], [&](auto line) { return lines[1].contains(line); }));
}

TEST(ScratchAcrossThreads, TrimNeverTakesASegmentThatIsInUse) {
    ArenaService service;
    std::atomic<int> working{3};
    on_threads(4, [&](std::size_t index) {
        if (index == 0) {
            while (working != 0) service.trim();
            return;
        }
        std::mt19937 random{static_cast<unsigned>(index)};
        std::vector<std::pair<Scratch, Filled>> open;
        for (std::size_t round = 0; round != 30'000 && !testing::Test::HasFailure(); ++round) {
            if (open.size() > random() % 100) {
                EXPECT_TRUE(open.back().second.intact());
                open.pop_back();
            } else {
                Scratch scratch{service};
                const Filled block = fill(scratch, random() % 3000, round);
                open.emplace_back(std::move(scratch), block);
            }
        }
        --working;
    });
    service.trim();
    EXPECT_EQ(service.stats().committed, 0);
}

}  // namespace
}  // namespace varena::test
