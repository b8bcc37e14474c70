#include <latch>
#include <list>
#include <numeric>

#include <tbb/concurrent_hash_map.h>
#include <tbb/concurrent_queue.h>
#include <tbb/concurrent_vector.h>
#include <tbb/global_control.h>
#include <tbb/parallel_pipeline.h>
#include <tbb/task.h>
#include <tbb/task_arena.h>

#include <varena/core/std_allocator.hpp>
#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/parallel.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"

namespace varena::test {
namespace {

using Range = tbb::blocked_range<int>;

class Tbb : public testing::Test {
protected:
    static constexpr int threads = 4;

    void TearDown() override {
        EXPECT_EQ(service_.stats().used, 0);
        EXPECT_EQ(damaged_, 0);
    }

    void check(const Filled& block) { damaged_ += block.intact() ? 0 : 1; }

    ArenaService service_;
    std::atomic<int> damaged_{0};
    tbb::global_control control_{tbb::global_control::max_allowed_parallelism, threads};
    tbb::task_arena arena_{threads};
};

TEST_F(Tbb, ScratchSurvivesReentryInThreeNestedLoops) {
    thread_local int open_middle_tasks = 0;
    std::atomic<int> reentries{0};
    const auto inner = [&](int index, Scratch& scratch) {
        const Filled block = fill(scratch, 2000, static_cast<std::size_t>(index));
        if (index % 3 == 0) std::this_thread::sleep_for(std::chrono::microseconds{50});
        check(block);
    };
    const auto middle = [&](int index, Scratch& scratch) {
        // Only a thread that steals while it waits can be in two middle tasks at once.
        if (open_middle_tasks++ != 0) ++reentries;
        const Filled before = fill(scratch, 1000, static_cast<std::size_t>(index) + 50);
        varena::parallel_for(service_, 0, 6, inner);
        check(fill(scratch, 1000, 99));
        check(before);
        --open_middle_tasks;
    };
    for (int round = 0; round != 500 && reentries < 10; ++round) {
        arena_.execute([&] {
            varena::parallel_for(service_, 0, 6, [&](int index, Scratch& scratch) {
                const Filled block = fill(scratch, 500, static_cast<std::size_t>(index) + 100);
                varena::parallel_for(service_, 0, 6, middle);
                check(block);
            });
        });
    }
    EXPECT_GE(reentries, 10);
}

TEST_F(Tbb, ScratchSurvivesResumingOnAnotherThread) {
    if (sanitized)
        GTEST_SKIP() << "Debian's oneTBB does not tell a sanitizer that it switches stacks";
    tbb::concurrent_bounded_queue<tbb::task::suspend_point> suspended;
    const std::jthread resumer{[&] {
        for (tbb::task::suspend_point point{}; suspended.pop(point), point != nullptr;) {
            tbb::task::resume(point);
        }
    }};
    std::atomic<int> moved{0};
    const auto task = [&](int index, Scratch& scratch) {
        const auto seed = static_cast<std::size_t>(index);
        const Filled before = fill(scratch, 3000, seed);
        const pid_t first_thread = gettid();
        tbb::task::suspend([&](tbb::task::suspend_point point) { suspended.push(point); });
        moved += gettid() != first_thread ? 1 : 0;
        Scratch later{service_};
        const std::array after{fill(later, 3000, seed + 1), fill(scratch, 100'000, seed + 2)};
        for (const Filled& block : {before, after[0], after[1]}) check(block);
    };
    for (int round = 0; round != 100 && moved < 100; ++round) {
        arena_.execute([&] { varena::parallel_for(service_, 0, 500, task); });
    }
    suspended.push(nullptr);
    EXPECT_GE(moved, 100);
}

TEST_F(Tbb, ExceptionsAndCancellationRunEveryDestructorAndSpareOuterScratch) {
    Scratch outer{service_};
    const Filled kept = fill(outer, 1000);
    const auto alive = std::make_shared<int>();
    tbb::task_group_context context;
    std::atomic<int> ran{0};
    const auto loop = [&](auto stop, auto&... scheduling) {
        const auto body = [&](int index, Scratch& scratch) {
            scratch.make<std::shared_ptr<int>>(alive);
            check(fill(scratch, 500, static_cast<std::size_t>(index)));
            if (++ran % 100 == 0) stop();
        };
        arena_.execute([&] { varena::parallel_for(service_, 0, 1'000'000, body, scheduling...); });
    };
    EXPECT_THROW(loop([] { throw std::runtime_error("a task failed"); }), std::runtime_error);
    loop([&] { context.cancel_group_execution(); }, context);
    EXPECT_LT(ran, 1'000'000);
    EXPECT_EQ(alive.use_count(), 1);
    check(kept);
}

TEST_F(Tbb, OneTrimAfterASpikeOnEveryWorkerLeavesNothingResident) {
    std::latch all_inside{threads};
    tbb::concurrent_vector<Filled> touched;
    const auto spike = [&](const Range&, Scratch& scratch) {
        for (int block = 0; block != 400; ++block) touched.push_back(fill(scratch, 40_KiB));
        all_inside.arrive_and_wait();
    };
    arena_.execute([&] {
        varena::parallel_for(service_, Range{0, threads, 1}, spike, tbb::simple_partitioner{});
    });
    std::this_thread::sleep_for(std::chrono::milliseconds{50});
    EXPECT_GT(service_.trim(), threads * 15_MiB);
    std::size_t resident = 0;
    for (const Filled& block : touched) resident += resident_bytes(block.block, block.size);
    EXPECT_EQ(resident, 0);
}

TEST_F(Tbb, TheHelpersTakeEveryPartitioner) {
    const auto sum = [](const Range& part, int so_far, Scratch& scratch) {
        ScratchVector<int> values{scratch};
        values.append(std::views::iota(part.begin(), part.end()));
        return std::accumulate(values.begin(), values.end(), so_far);
    };
    const auto with = [&](auto&&... partitioner) {
        std::atomic<int> total{0};
        varena::parallel_for(
            Range{0, 1000, 7}, [&](const auto& part, Scratch& s) { total += sum(part, 0, s); },
            partitioner...);
        EXPECT_EQ(total, 499'500);
        EXPECT_EQ(varena::parallel_reduce(Range{0, 1000, 7}, 0, sum, std::plus{}, partitioner...),
                  499'500);
    };
    with();
    with(tbb::auto_partitioner{});
    with(tbb::simple_partitioner{});
    with(tbb::static_partitioner{});
    with(tbb::affinity_partitioner{});
}

TEST_F(Tbb, ParallelForEachChangesItemsAndFeedsMore) {
    std::list<int> items{1, 2, 3};
    varena::parallel_for_each(
        items, [](int& item, Scratch& scratch) { item = *scratch.make<int>(-item); });
    EXPECT_THAT(items, ElementsAre(-1, -2, -3));

    std::atomic<int> nodes{0};
    const auto expand = [&](int depth, tbb::feeder<int>& feeder, Scratch&) {
        ++nodes;
        for (int child = 0; child != 2 && depth != 0; ++child) feeder.add(depth - 1);
    };
    varena::parallel_for_each(service_, std::vector{5}, expand);
    EXPECT_EQ(nodes, 63);
}

TEST_F(Tbb, AScratchTravelsWithItsTokenThroughAPipeline) {
    struct Token {
        Scratch scratch;
        std::vector<Filled> blocks;
    };
    std::size_t made = 0;
    std::size_t finished = 0;
    const auto start = [&](tbb::flow_control& flow) {
        if (made == 2000) flow.stop();
        Token token{Scratch{service_}, {}};
        token.blocks.push_back(fill(token.scratch, 1000, made++));
        return token;
    };
    const auto extend = [](Token token) {
        token.blocks.push_back(fill(token.scratch, 80'000, token.blocks[0].byte));
        return token;
    };
    const auto finish = [&](const Token& token) { finished += all_intact(token.blocks) ? 1U : 0U; };
    arena_.execute([&] {
        tbb::parallel_pipeline(
            16, tbb::make_filter<void, Token>(tbb::filter_mode::serial_in_order, start) &
                    tbb::make_filter<Token, Token>(tbb::filter_mode::parallel, extend) &
                    tbb::make_filter<Token, void>(tbb::filter_mode::serial_in_order, finish));
    });
    EXPECT_EQ(finished, 2000);
}

TEST_F(Tbb, ConcurrentContainersLiveInAConcurrentHeap) {
    ConcurrentHeap heap{service_};
    const StdAllocator<int, ConcurrentHeap> allocator{heap};
    tbb::concurrent_vector<int, StdAllocator<int, ConcurrentHeap>> vector(allocator);
    tbb::concurrent_queue<int, StdAllocator<int, ConcurrentHeap>> queue(allocator);
    tbb::concurrent_hash_map<int, int, tbb::tbb_hash_compare<int>,
                             StdAllocator<std::pair<const int, int>, ConcurrentHeap>>
        map(allocator);
    constexpr int count = 50'000;
    arena_.execute([&] {
        tbb::parallel_for(0, count, [&](int value) {
            vector.push_back(value);
            queue.push(value);
            int popped = 0;
            while (!queue.try_pop(popped)) std::this_thread::yield();
            map.emplace(popped, -popped);
        });
    });
    std::ranges::sort(vector);
    EXPECT_TRUE(std::ranges::equal(vector, std::views::iota(0, count)));
    EXPECT_EQ(map.size(), count);
    EXPECT_GT(heap.stats().used, count * sizeof(int));
}

TEST_F(Tbb, AStepVisitsEveryNthIndexAndMustBePositive) {
    std::atomic<int> sum = 0;
    const auto add = [&](int index, Scratch& scratch) { sum += *scratch.make<int>(index); };
    parallel_for(service_, 1, 100, 10, add, tbb::static_partitioner{});
    EXPECT_EQ(sum, 460);
    parallel_for(-3, 4, 6, add);
    EXPECT_EQ(sum, 460 - 3 + 3);
    EXPECT_THROW(parallel_for(0, 10, 0, add), std::invalid_argument);
}

TEST_F(Tbb, TasksCopyOneVectorWithoutTouchingItsScratch) {
    Scratch shared{service_};
    const ScratchVector<int> input(64, 1, shared);
    const Stats before = shared.stats();
    parallel_for(service_, 0, 100'000, [&](int index, Scratch&) {
        auto mine = input;
        for (int& each : mine) each += index;
        ASSERT_EQ(std::accumulate(mine.begin(), mine.end(), 0L), 64L * (index + 1));
    });
    EXPECT_EQ(shared.stats(), before);
}

TEST_F(Tbb, AReductionMayHaveAVectorAsItsValueAndReturnOneOnItsScratch) {
    using Counts = ScratchVector<int>;
    Scratch outer{service_};
    const auto join = [](Counts left, const Counts& right) {
        std::ranges::transform(left, right, left.begin(), std::plus{});
        return left;
    };
    for (const bool on_scratch : {false, true}) {
        const auto count = [=](const Range& part, const Counts& so_far, Scratch& scratch) {
            Counts counts = on_scratch ? Counts(so_far, scratch) : so_far;
            for (int n = part.begin(); n != part.end(); ++n) ++counts[std::size_t(n % 10)];
            return counts;
        };
        EXPECT_THAT(parallel_reduce(service_, Range{0, 100'000}, Counts(10, outer), count, join),
                    testing::AllOf(testing::SizeIs(10), testing::Each(10'000)));
    }
}

TEST_F(Tbb, AReductionsValueLeavesTheScratchEvenIfItHasNoBlockThere) {
    using Found = std::optional<ScratchVector<int>>;
    const auto look = [](const Range& part, Found found, Scratch& scratch) {
        if (!found) found.emplace(scratch);
        if (part.begin() == 99) found->push_back(99);
        return found;
    };
    const auto join = [](const Found& left, const Found& right) { return right ? right : left; };
    const Found found =
        parallel_reduce(service_, Range{0, 100}, Found{}, look, join, tbb::simple_partitioner{});
    EXPECT_THAT(found, testing::Optional(ElementsAre(99)));
}

TEST_F(Tbb, CopiesInTheTasksOfAConstructorGoToTheHeap) {
    struct Built {
        explicit Built(const ScratchVector<int>& input) {
            parallel_for(0, 100, [&](int, Scratch&) {
                EXPECT_FALSE(input.allocator().owns(ScratchVector<int>{input}.data()));
            });
            own.push_back(1);
        }
        ScratchVector<int> own;
    };
    Scratch scratch{service_};
    const ScratchVector<int> input(3, scratch);
    EXPECT_TRUE(scratch.owns(scratch.make<Built>(input)->own.data()));
}

TEST_F(Tbb, AConstructorThatIsSuspendedTakesNoOtherTasksCopies) {
    if (detail::annotate::watched()) GTEST_SKIP() << "a sanitizer keeps locals off the stack";
    struct Suspending {
        explicit Suspending(const std::function<void(tbb::task::suspend_point)>& then) {
            tbb::task::suspend(then);
        }
        ScratchVector<int> own;
    };
    Scratch scratch{service_};
    const ScratchVector<int> input(3, scratch);
    tbb::task_arena{1}.execute([&] {
        tbb::task_group group;
        group.run_and_wait([&] {
            scratch.make<Suspending>([&](tbb::task::suspend_point point) {
                group.run([&, point] {
                    EXPECT_FALSE(scratch.owns(ScratchVector<int>{input}.data()));
                    tbb::task::resume(point);
                });
            });
        });
    });
}

}  // namespace
}  // namespace varena::test
