#include <deque>
#include <random>

#include <pthread.h>

#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

class ScratchTest : public testing::Test {
protected:
    // Warms the thread's cache, so that the inline path is the one under test.
    void SetUp() override { static_cast<void>(Scratch{service_}.allocate(1)); }
    void TearDown() override { EXPECT_EQ(service_.stats().used, 0); }

    ArenaService service_;
};

TEST_F(ScratchTest, AnOuterVectorGrowsWhileInnerScopesComeAndGo) {
    Scratch outer{service_};
    ScratchVector<int> numbers{outer};
    for (int round = 0; round != 300; ++round) {
        Scratch inner{service_};
        const Filled before = fill(inner, 3000, 1);
        for (int step = 0; step != 1000; ++step) numbers.push_back(round * 1000 + step);
        ASSERT_TRUE(before.intact() && fill(inner, 70'000, 2).intact());
    }
    EXPECT_TRUE(std::ranges::equal(numbers, std::views::iota(0, 300'000)));
}

TEST_F(ScratchTest, ScopesEndInAnyOrder) {
    std::mt19937 random{1};
    std::array<std::optional<Scratch>, 12> scopes;
    std::array<std::vector<Filled>, 12> blocks;
    for (std::size_t round = 0; round != 3000; ++round) {
        const std::size_t index = random() % scopes.size();
        ASSERT_TRUE(all_intact(blocks[index]));
        if (scopes[index] && random() % 3 == 0) {
            scopes[index].reset();
            blocks[index].clear();
        } else {
            Scratch& scope = scopes[index] ? *scopes[index] : scopes[index].emplace(service_);
            blocks[index].push_back(fill(scope, random() % 50'000, round));
        }
    }
}

TEST_F(ScratchTest, TenThousandScopesNest) {
    std::deque<Scratch> scopes;
    std::vector<Filled> blocks;
    while (blocks.size() != 10'000) {
        blocks.push_back(fill(scopes.emplace_back(service_), 64, blocks.size()));
    }
    EXPECT_TRUE(all_intact(blocks));
    while (!scopes.empty()) scopes.pop_back();
}

TEST_F(ScratchTest, ServesOneGibibyte) {
    Scratch scratch{service_};
    const Filled small = fill(scratch, 100);
    auto* huge = static_cast<char*>(scratch.allocate(1_GiB));
    const std::vector ends{Filled{huge, 1_MiB, 1}, Filled{huge + 1_GiB - 1_MiB, 1_MiB, 2}};
    EXPECT_TRUE(fill(scratch, 100, 3).intact() && small.intact() && all_intact(ends));
}

TEST_F(ScratchTest, DestroysObjectsNewestFirstAlsoDuringAnException) {
    std::vector<int> log;
    const auto task = [&] {
        Scratch scratch{service_};
        for (const int number : {1, 2, 3}) scratch.make<Tracer>(log, number);
        throw std::runtime_error("unwind");
    };
    EXPECT_THROW(task(), std::runtime_error);
    EXPECT_THAT(log, ElementsAre(3, 2, 1));
}

TEST_F(ScratchTest, ObjectsAreDestroyedByTheOneThatTheyWereMovedTo) {
    std::vector<int> log;
    Scratch first{service_};
    first.make<Tracer>(log, 1);
    {
        const Scratch second = std::move(first);
        first.make<Tracer>(log, 2);  // NOLINT(bugprone-use-after-move): it is left empty.
    }
    EXPECT_THAT(log, ElementsAre(1));
    first.reset();
    EXPECT_THAT(log, ElementsAre(1, 2));
}

TEST_F(ScratchTest, MayBeAssignedFromOneThatItHolds) {
    Scratch outer{service_};
    auto* inner = outer.make<Scratch>(service_);
    const Filled kept = fill(*inner, 100);
    outer = std::move(*inner);
    std::deque<Scratch> others;
    while (others.size() != 8) fill(others.emplace_back(service_), 100, 2);
    EXPECT_TRUE(kept.intact() && outer.owns(kept.block));
}

TEST_F(ScratchTest, AResetKeepsThePeakAndTheService) {
    Scratch scratch{service_};
    fill(scratch, 5000);
    scratch.reset();
    fill(scratch, 100);
    EXPECT_EQ(std::pair(scratch.stats().used, scratch.stats().peak), std::pair(100UL, 5000UL));
    scratch.reset();
    EXPECT_EQ(address_of(scratch.allocate(100, 256)) % 256, 0);
    EXPECT_EQ(&scratch.service(), &service_);
}

/// Counts the blocks that pass through its own calls.
struct Counting : Scratch {
    using Scratch::Scratch;

    void* allocate(std::size_t size, std::size_t align) {
        ++allocated;
        return Scratch::allocate(size, align);
    }
    void* try_allocate(std::size_t size, std::size_t align) noexcept {
        ++allocated;
        return Scratch::try_allocate(size, align);
    }
    void deallocate(void* block, std::size_t size, std::size_t align) noexcept {
        ++freed;
        Scratch::deallocate(block, size, align);
    }

    int allocated = 0;
    int freed = 0;
};

TEST_F(ScratchTest, ContainersUseTheCallsOfADerivedClass) {
    Counting counting{service_};
    Vector<int, Counting>{counting}.push_back(1);
    EXPECT_EQ(std::pair(counting.allocated, counting.freed), std::pair(1, 1));
    std::vector<int, StdAllocator<int, Counting>>{counting}.push_back(1);
    EXPECT_EQ(std::pair(counting.allocated, counting.freed), std::pair(2, 2));
}

TEST_F(ScratchTest, OutlivesItsThreadAndEndsOnAnother) {
    std::vector<Scratch> scopes;
    std::vector<Filled> blocks;
    for (std::size_t round = 0; round != 20; ++round) {
        on_threads(1, [&](std::size_t) {
            static_cast<void>(Scratch{service_}.allocate(1));
            Scratch scratch{service_};
            blocks.push_back(fill(scratch, 1000, round));
            scopes.push_back(std::move(scratch));
        });
    }
    service_.trim();
    EXPECT_TRUE(all_intact(blocks));
}

TEST_F(ScratchTest, SteadyTasksMakeNoSystemCall) {
    const auto task = [&] {
        Scratch scratch{service_};
        for (int block = 0; block != 100; ++block) static_cast<void>(scratch.allocate(20'000));
    };
    task();
    const std::size_t before = memory_calls();
    for (int round = 0; round != 50; ++round) task();
    EXPECT_EQ(memory_calls(), before);
}

std::atomic<int> late_uses{0};

void use_scratch_late() {
    Scratch scratch;
    if (fill(scratch, 100).intact() && fill(scratch, 1_MiB).intact()) ++late_uses;
}

struct UsesScratchLate {
    ~UsesScratchLate() { use_scratch_late(); }
};

TEST(Scratch, WorksInThreadLocalAndKeyDestructors) {
    pthread_key_t key{};
    ASSERT_EQ(pthread_key_create(&key, [](void*) { use_scratch_late(); }), 0);
    late_uses = 0;
    on_threads(3, [&](std::size_t) {
        thread_local const UsesScratchLate local;
        pthread_setspecific(key, &key);
        use_scratch_late();
    });
    pthread_key_delete(key);
    EXPECT_EQ(late_uses, 9);
    EXPECT_EQ(default_service().stats().used, 0);
}

TEST(Scratch, WorksInStaticDestructors) {
    const auto leave = [] {
        late_uses = 0;
        std::atexit([] { _exit(late_uses); });
        static const UsesScratchLate global;
        use_scratch_late();
        std::exit(0);
    };
    EXPECT_EXIT(leave(), testing::ExitedWithCode(2), "");
}

}  // namespace
}  // namespace varena::test
