// What the Python package rests on. Its own tests, in tests/python, try the same as a user would.

#include "channels/letters.hpp"
#include "shared/keeping/loan.hpp"

namespace varena::test {
namespace {

using detail::shared::Keeper;
using detail::shared::Kept;
using detail::shared::Loan;

template <detail::Object Owner>
bool shows(const std::shared_ptr<Owner>& owner, int value) {
    return std::ranges::count(owner->bytes(), static_cast<std::byte>(value)) ==
           std::ssize(owner->bytes());
}

class Keeping : public Channels, public testing::WithParamInterface<std::size_t> {
protected:
    std::shared_ptr<Kept> make(int value) {
        std::shared_ptr<Kept> block = keeper->try_allocate(GetParam());
        std::memset(block->bytes().data(), value, GetParam());
        return block;
    }

    void put(int value) { ASSERT_TRUE(keeper->send(*make(value), queue, 0s)); }

    std::shared_ptr<Loan> borrow(Loan::Purpose purpose = Loan::Purpose::read) {
        return std::make_shared<Loan>(keeper, queue.try_receive().value(), purpose);
    }

    /// Writes over whatever has been freed.
    void churn() {
        std::vector<std::shared_ptr<Kept>> blocks(40);
        for (std::shared_ptr<Kept>& block : blocks) block = make(99);
    }

    std::size_t blocks_in_use() {
        keeper->collect();
        arena.reap();
        return (arena.stats().used - at_rest) / GetParam();
    }

    std::shared_ptr<Keeper> keeper = Keeper::of(arena);
    SharedQueue queue = SharedQueue::open_or_create(arena, "jobs", {.capacity = 2});
    std::size_t at_rest = arena.stats().used;
};
INSTANTIATE_TEST_SUITE_P(Sizes, Keeping, testing::Values(64, 1024, 128_KiB));

TEST_P(Keeping, AViewKeepsItsBytesHoweverItsJobEnds) {
    for (const Loan::End how : {&Message::done, &Message::retry, &Message::fail}) {
        put(1);
        const std::shared_ptr<Loan> view = borrow();
        Loan::end(view, how);
        if (how != &Message::done) {
            const std::shared_ptr<Loan> again = borrow(Loan::Purpose::keep);
            Loan::end(again, &Message::done);
            ASSERT_TRUE(shows(again, 1));
            std::ranges::fill(again->bytes(), std::byte{2});
        }
        EXPECT_FALSE(queue.try_receive());
        churn();
        EXPECT_TRUE(shows(view, 1));
    }
    EXPECT_EQ(blocks_in_use(), 0);
}

TEST_P(Keeping, AJobWhereAFailedOneLayShowsItsOwnBytes) {
    for (const bool keeps_view : {true, false}) {
        put(1);
        std::shared_ptr<Loan> view = borrow();
        Loan::end(view, &Message::fail);
        Loan::end(borrow(), &Message::done);
        if (!keeps_view) view.reset();
        put(2);
        const std::shared_ptr<Loan> later = borrow();
        EXPECT_TRUE(shows(later, 2));
        Loan::end(later, &Message::done);
    }
}

TEST_P(Keeping, AJobThatIsDroppedFails) {
    put(1);
    for (int failure = 0; failure != 3; ++failure) borrow();
    EXPECT_EQ(queue.failed(), 1);
}

TEST_P(Keeping, AChildKeepsWhatItsParentDropsAndThenThatIsFreed) {
    std::shared_ptr<Kept> block = make(1);
    keeper->publish(*make(2), "table");
    std::shared_ptr<Kept> table = keeper->find("table");
    put(3);
    std::shared_ptr<Loan> job = borrow();
    Child child{[&] {
        signals.await(0);
        EXPECT_TRUE(shows(block, 1) && shows(table, 2) && shows(job, 3));
    }};
    EXPECT_FALSE(keeper->may_hand_over(*block));
    EXPECT_TRUE(keeper->may_hand_over(*make(4)));
    block.reset();
    table.reset();
    arena.unpublish("table");
    Loan::end(std::move(job), &Message::done);
    churn();
    EXPECT_EQ(blocks_in_use(), 2);
    signals[0] = 1;
    EXPECT_TRUE(child.succeeded());
    EXPECT_EQ(blocks_in_use(), 0);
}

TEST_P(Keeping, AChildKeepsWhatItInheritedFromAParentThatIsKilled) {
    Child parent{[&] {
        const std::shared_ptr<Kept> block = make(1);
        if (fork() == 0) {
            signals.await(1);
            signals[2] = shows(block, 1) ? 1 : 2;
            _exit(0);
        }
        signals[0] = 1;
        hang();
    }};
    signals.await(0);
    parent.kill();
    EXPECT_EQ(blocks_in_use(), 1);
    churn();
    signals[1] = 1;
    signals.await(2);
    EXPECT_EQ(signals[2], 1);
    while (blocks_in_use() != 0) std::this_thread::sleep_for(1ms);
}

TEST_P(Keeping, AChildThatDropsAllItInheritedFreesNothingAndHoldsNothing) {
    std::shared_ptr<Kept> block = make(1);
    const Child child{[&] {
        block.reset();
        churn();
        signals[0] = 1;
        hang();
    }};
    signals.await(0);
    EXPECT_TRUE(shows(block, 1));
    EXPECT_TRUE(keeper->may_hand_over(*block));
    block.reset();
    EXPECT_EQ(blocks_in_use(), 0);
}

TEST_P(Keeping, ForksThatAreOverLeaveNoSeatAndNoRegionTaken) {
    arena = SharedArena::create_anonymous(tiny);
    keeper = Keeper::of(arena);
    const std::shared_ptr<Kept> lasting = make(1);
    for (int round = 0; round != 30; ++round) {
        const std::shared_ptr<Kept> block = make(2);
        ASSERT_TRUE(passes_in_child([&] { EXPECT_TRUE(shows(make(3), 3)); }));
        ASSERT_TRUE(keeper->may_hand_over(*block));
    }
}

TEST_P(Keeping, WithNoSeatForAChildItsParentFreesNothingThatItInherited) {
    arena = SharedArena::create_anonymous({.max_participants = 1});
    keeper = Keeper::of(arena);
    std::shared_ptr<Kept> block = make(1);
    Child child{[&] {
        signals.await(0);
        EXPECT_TRUE(shows(block, 1));
    }};
    block.reset();
    churn();
    signals[0] = 1;
    EXPECT_TRUE(child.succeeded());
    keeper.reset();
}

TEST_P(Keeping, ThreadsMayPassBlocksAndDropThemAtOnce) {
    on_threads(4, [&](std::size_t thread) {
        for (int round = 0; round != 200; ++round) {
            ASSERT_TRUE(keeper->send(*make(7), queue, 1min));
            const auto loan =
                std::make_shared<Loan>(keeper, queue.receive().value(),
                                       thread % 2 == 0 ? Loan::Purpose::keep : Loan::Purpose::read);
            Loan::end(loan, &Message::done);
            ASSERT_TRUE(shows(loan, 7));
        }
    });
    EXPECT_EQ(blocks_in_use(), 0);
}

}  // namespace
}  // namespace varena::test
