#include <latch>
#include <random>
#include <set>

#include <varena/threading/concurrent_pool.hpp>
#include <varena/threading/object_pool.hpp>
#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

std::vector<void*> take(ConcurrentPool& pool, std::size_t most = unlimited) {
    std::vector<void*> blocks;
    while (blocks.size() != most) {
        void* block = pool.try_allocate();
        if (block == nullptr) break;
        blocks.push_back(std::memset(block, 1, pool.block_size()));
    }
    return blocks;
}

void give(ConcurrentPool& pool, const std::vector<void*>& blocks) {
    for (void* block : blocks) pool.deallocate(block);
}

TEST(ConcurrentPool, ServesAnySizeAndAlignmentAndRefusesCleanlyPastItsReserve) {
    for (const auto [size, align] : std::vector<std::array<std::size_t, 2>>{
             {1, 1}, {7, 1}, {24, 8}, {100, 4_KiB}, {300_KiB, 16}, {8, 2_MiB}}) {
        ConcurrentPool pool{{.block_size = size, .capacity = 20, .alignment = align}};
        EXPECT_EQ(pool.stats().committed, 0);
        std::vector<void*> blocks = take(pool);
        EXPECT_THAT(blocks.size(), testing::AllOf(testing::Ge(20), testing::Le(30)));
        EXPECT_THAT(message_of([&] { return pool.allocate(); }), HasSubstr("capacity"));
        std::ranges::sort(blocks);
        for (std::size_t index = 0; index != blocks.size(); ++index) {
            EXPECT_EQ(address_of(blocks[index]) % align, 0);
            EXPECT_TRUE(index == 0 ||
                        address_of(blocks[index]) - address_of(blocks[index - 1]) >= size);
        }
        pool.deallocate(blocks[3]);
        EXPECT_EQ(pool.allocate(), blocks[3]);
    }
    EXPECT_THROW(ConcurrentPool({.block_size = 8}), std::invalid_argument);
    EXPECT_THROW(ConcurrentPool({.block_size = 64, .capacity = unlimited / 32}), OutOfMemory);
}

// Each thread stamps what it allocates, and swaps it for a list that another thread made.
TEST(ConcurrentPool, NoBlockHasTwoOwnersWhileThreadsComeAndGoAndTrim) {
    using Parcel = std::vector<std::array<std::size_t, 8>*>;
    for (const std::size_t threads : {1U, 2U, 8U, 64U}) {
        ConcurrentPool pool{{.block_size = 64, .capacity = (threads + 1) * 700}};
        std::atomic<Parcel*> mailbox{new Parcel};
        std::atomic<std::size_t> faults{0};
        const auto consume = [&](Parcel* parcel) {
            for (auto* block : *parcel) {
                if ((*block)[0] != address_of(parcel) || (*block)[7] != address_of(block)) ++faults;
                pool.deallocate(block);
            }
            delete parcel;
        };
        for (std::size_t wave = 0; wave != 5; ++wave) {
            on_threads(threads, [&](std::size_t thread) {
                std::mt19937 random{wave * 100 + thread};
                for (std::size_t round = 0; round != (sanitized ? 128 : 2048) / threads; ++round) {
                    auto* parcel = new Parcel(random() % 700);
                    for (auto*& block : *parcel) {
                        block = pool.make<std::array<std::size_t, 8>>();
                        (*block)[0] = address_of(parcel);
                        (*block)[7] = address_of(block);
                    }
                    consume(mailbox.exchange(parcel));
                    if (random() % 16 == 0) pool.trim();
                }
            });
        }
        consume(mailbox);
        EXPECT_EQ(faults, 0) << threads;
        EXPECT_EQ(pool.stats().used, 0);
    }
}

TEST(ConcurrentPool, BlocksCachedByIdleOrExitedThreadsCauseNoRefusal) {
    constexpr std::size_t threads = detail::near_threads + 10;
    ConcurrentPool pool{{.block_size = 64, .capacity = 2000}};
    std::mutex one_at_a_time;
    std::latch cached{threads};
    std::latch checked{1};
    on_threads(threads + 1, [&](std::size_t thread) {
        if (thread == threads) cached.wait();
        {
            const std::lock_guard guard{one_at_a_time};
            const std::vector<void*> blocks = take(pool, 2000);
            EXPECT_EQ(blocks.size(), 2000);
            give(pool, blocks);
        }
        (thread == threads ? checked : cached).count_down();
        checked.wait();
    });
    EXPECT_EQ(take(pool, 2000).size(), 2000);
}

TEST(ConcurrentPool, AProducerAndAConsumerPassAHundredMillionBlocksInConstantMemory) {
    const std::size_t total =
        process_figures_are_ours() && !checked_build() ? 100'000'000 : 300'000;
    ConcurrentPool pool{{.block_size = 64, .capacity = 100'000'000}};
    std::vector<void*> ring(40'000);
    std::array<std::atomic<std::size_t>, 2> done{};  // Blocks produced, and blocks consumed.
    on_threads(2, [&](std::size_t side) {
        for (std::size_t first = 0; first != total; done[side] = first += 10'000) {
            while (side == 0 ? first - done[1] == ring.size() : first == done[0])
                std::this_thread::yield();
            for (void*& block : std::span{ring}.subspan(first % ring.size(), 10'000)) {
                side == 0 ? static_cast<void>(block = pool.allocate()) : pool.deallocate(block);
            }
        }
    });
    EXPECT_LE(pool.stats().peak, (ring.size() + 1024) * 64);
    EXPECT_EQ(pool.stats().used, 0);
}

TEST(ConcurrentPool, TrimReturnsWhollyFreePagesAndKeepsLiveBlocks) {
    ArenaService service;
    ConcurrentPool pool{service, {.block_size = 48, .capacity = 200'000}};
    std::vector<void*> blocks = take(pool, 200'000);
    const auto [low, high] = std::ranges::minmax(blocks);
    std::vector<Filled> kept;
    for (std::size_t index = 0; index < blocks.size(); index += 50'000) {
        kept.emplace_back(std::exchange(blocks[index], nullptr), 48, index);
    }
    on_threads(1, [&](std::size_t) { give(pool, blocks); });
    EXPECT_GT(pool.trim(), 8_MiB);
    EXPECT_LE(resident_bytes(low, address_of(high) - address_of(low)), 8 * page_size());
    EXPECT_TRUE(all_intact(kept));
    for (const Filled& each : kept) pool.deallocate(each.block);
    service.trim();
    EXPECT_EQ(service.stats().committed, 0);
    EXPECT_EQ(take(pool, 200'000).size(), 200'000);
}

TEST(ConcurrentPool, SharesTheBudgetAndBothSidesYieldIdleMemory) {
    ArenaService service{{.budget = 2_MiB}};
    ConcurrentPool pool{service, {.block_size = 1000, .capacity = 100'000}};
    static_cast<void>(Scratch{service}.allocate(1900_KiB));
    std::vector<void*> blocks = take(pool);
    EXPECT_GT(blocks.size(), 2000);
    EXPECT_THAT(message_of([&] { return pool.allocate(); }), HasSubstr("budget"));
    EXPECT_LE(service.stats().committed, 2_MiB);
    on_threads(1, [&](std::size_t) { pool.deallocate(std::exchange(blocks[1000], nullptr)); });
    blocks.push_back(pool.allocate());
    give(pool, blocks);
    EXPECT_NE(Scratch{service}.try_allocate(1900_KiB), nullptr);
}

TEST(ConcurrentPool, AFailingCommitIsNamedAndLosesNoBlock) {
    ConcurrentPool pool{{.block_size = 64, .capacity = 5000}};
    {
        const FailingCommits failing;
        EXPECT_THAT(message_of([&] { return pool.allocate(); }), HasSubstr("commit"));
    }
    EXPECT_EQ(take(pool, 5000).size(), 5000);
}

TEST(ConcurrentPool, MayDieBeforeItsThreadsAndANewOneInItsPlaceStartsClean) {
    const ConcurrentPoolOptions options{.block_size = 64, .capacity = 1000};
    std::optional<ConcurrentPool> pool{options};
    std::latch used{1};
    std::latch replaced{1};
    const std::jthread worker{[&] {
        give(*pool, take(*pool, 500));
        used.count_down();
        replaced.wait();
        const std::vector<void*> blocks = take(*pool, 1000);
        EXPECT_EQ(std::set(blocks.begin(), blocks.end()).size(), 1000);
        EXPECT_EQ(pool->stats().used, 64'000);
    }};
    used.wait();
    pool.emplace(options);
    replaced.count_down();
}

TEST(ConcurrentPool, MetadataIsAtMostAnEighthOfThePayload) {
    if (!process_figures_are_ours() || checked_build())
        GTEST_SKIP() << "needs the process's own figures";
    std::vector<void*> blocks(100'000);
    const std::size_t before = status_bytes("RssAnon");
    ConcurrentPool pool{{.block_size = 64, .capacity = blocks.size()}};
    for (void*& block : blocks) block = pool.allocate();
    give(pool, blocks);  // The blocks were never touched, so all that is resident is metadata.
    EXPECT_LE(status_bytes("RssAnon"), before + blocks.size() * 64 / 8);
}

TEST(ConcurrentPool, ForeignPointersAndInTheCheckedBuildDoubleFreesAreMisuse) {
    ConcurrentPool pool{{.block_size = 64, .capacity = 100}};
    const MisuseLog log;
    int foreign = 0;
    void* block = pool.allocate();
    pool.deallocate(&foreign);
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::foreign_pointer));
    if (!checked_build()) return;
    pool.deallocate(block);
    pool.deallocate(block);
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::double_free));
}

TEST(ObjectPool, GivesTypedObjectsAndUniquePointers) {
    std::vector<int> log;
    ObjectPool<Tracer> pool{{.capacity = 10}};
    ObjectPool<Tracer>::UniquePtr owned = pool.make_unique(log, 1);
    pool.destroy(pool.make(log, 2));
    on_threads(1, [&](std::size_t) { owned.reset(); });
    EXPECT_THAT(log, ElementsAre(2, 1));

    ObjectPool<std::string> texts{{.capacity = 10}};
    EXPECT_THROW(static_cast<void>(texts.make(unlimited, 'x')), std::length_error);
    EXPECT_EQ(pool.stats().used + texts.stats().used, 0);
}

}  // namespace
}  // namespace varena::test
