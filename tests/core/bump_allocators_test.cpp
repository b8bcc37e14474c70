#include <varena/core/double_stack_allocator.hpp>
#include <varena/core/linear_allocator.hpp>
#include <varena/core/stack_allocator.hpp>
#include <varena/core/std_allocator.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

TEST(LinearAllocator, PacksBlocksWithNoHeaderAndStartsOverOnReset) {
    const Buffer buffer{1024};
    LinearAllocator linear{buffer};
    for (std::size_t index = 0; index != 64; ++index) {
        EXPECT_EQ(linear.allocate(16), buffer.data() + 16 * index);
    }
    EXPECT_EQ(linear.try_allocate(1, 1), nullptr);
    linear.reset();
    EXPECT_EQ(linear.stats(), (Stats{0, 1024, 1024, 1024}));
    EXPECT_EQ(linear.allocate(1), buffer.data());
}

TEST(Errors, OutOfMemoryNamesTheAllocatorTheRequestAndTheLimit) {
    const Buffer buffer{100};
    LinearAllocator linear{buffer};
    EXPECT_EQ(message_of<std::bad_alloc>([&] { return linear.allocate(101, 4); }),
              "varena::LinearAllocator cannot allocate 101 bytes aligned to 4: its buffer has no "
              "room; the limit is 100 bytes");
}

TEST(Misuse, TheDefaultHandlerPrintsTheCauseAndAborts) {
    const Buffer buffer{100};
    LinearAllocator linear{buffer};
    EXPECT_DEATH(linear.rewind(Marker{}), "varena::LinearAllocator: stale marker");
}

TEST(StackAllocator, FreesLastInFirstOutFromThePointerAlone) {
    const Buffer buffer{4096};
    StackAllocator stack{buffer};
    void* first = stack.allocate(10);
    const std::size_t used = stack.stats().used;
    stack.deallocate(stack.allocate(100, 256));
    EXPECT_EQ(stack.stats().used, used);
    stack.deallocate(first);
    EXPECT_EQ(stack.stats().used, 0);
}

TEST(StackAllocator, ABlockFreedBelowTheTopReturnsWithThoseAboveIt) {
    const Buffer buffer{64_KiB};
    StackAllocator stack{buffer};
    {
        std::vector<int, StdAllocator<int, StackAllocator>> growing{stack};
        for (int value = 0; value != 1000; ++value) growing.push_back(value);  // NOLINT
        EXPECT_GT(stack.stats().used, growing.capacity() * sizeof(int) * 3 / 2);
    }
    EXPECT_EQ(stack.stats().used, 0);

    void* low = stack.allocate(100);
    const Marker marker = stack.marker();
    static_cast<void>(stack.allocate(100));
    stack.deallocate(low);
    stack.rewind(marker);
    EXPECT_EQ(stack.stats().used, 0);
}

TEST(StackAllocator, StaleAndForeignMarkersAreMisuseAndChangeNothing) {
    const Buffer buffer{4096};
    const Buffer other_buffer{4096};
    StackAllocator stack{buffer};
    const StackAllocator other{other_buffer};
    const MisuseLog log;
    const Marker bottom = stack.marker();
    static_cast<void>(stack.allocate(100));
    static_cast<void>(stack.allocate(100));
    const Marker high = stack.marker();
    stack.rewind(bottom);
    stack.rewind(high);  // Above the top.
    const Filled live = fill(stack, 1000);
    static_cast<void>(stack.allocate(8));
    const Stats before = stack.stats();
    stack.rewind(high);  // In the middle of a newer block.
    stack.rewind(other.marker());
    EXPECT_THAT(log.take(),
                testing::AllOf(testing::SizeIs(3), testing::Each(MisuseKind::stale_marker)));
    EXPECT_EQ(stack.stats(), before);
    EXPECT_TRUE(live.intact());
}

TEST(StackAllocator, DoubleFreesAndForeignPointersAreMisuse) {
    const Buffer buffer{4096};
    StackAllocator stack{buffer};
    const MisuseLog log;
    const Filled low = fill(stack, 100);
    void* middle = stack.allocate(100);
    const Filled high = fill(stack, 100);
    void* top = stack.allocate(100);
    int foreign = 0;
    for (void* block : {middle, middle, top, top}) stack.deallocate(block);
    stack.deallocate(&foreign);
    stack.deallocate(static_cast<char*>(low.block) + 32);
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::double_free, MisuseKind::double_free,
                                        MisuseKind::foreign_pointer, MisuseKind::foreign_pointer));
    EXPECT_TRUE(low.intact() && high.intact());
}

TEST(DoubleStackAllocator, TheSidesUseTheLastByteAndNeverCross) {
    for (std::size_t split = 1; split != 100; ++split) {
        const Buffer buffer{100, 3};
        DoubleStackAllocator both{buffer};
        if (split % 2 == 0) {
            EXPECT_EQ(both.lower().allocate(split, 1), buffer.data());
            EXPECT_EQ(both.upper().try_allocate(101 - split, 1), nullptr);
            EXPECT_EQ(both.upper().allocate(100 - split, 1), buffer.data() + split);
        } else {
            EXPECT_EQ(both.upper().allocate(100 - split, 1), buffer.data() + split);
            EXPECT_EQ(both.lower().try_allocate(split + 1, 1), nullptr);
            EXPECT_EQ(both.lower().allocate(split, 1), buffer.data());
        }
        EXPECT_EQ(both.lower().try_allocate(1, 1), nullptr);
        EXPECT_EQ(both.upper().try_allocate(1, 1), nullptr);
        EXPECT_FALSE(both.lower().try_resize(buffer.data(), split, split + 1));
    }
}

TEST(DoubleStackAllocator, EachSideHasItsOwnMarkers) {
    const Buffer buffer{1024};
    DoubleStackAllocator both{buffer};
    const MisuseLog log;
    const Filled low = fill(both.lower(), 96);
    const Marker empty_upper = both.upper().marker();
    static_cast<void>(both.upper().allocate(800));
    const Marker full_upper = both.upper().marker();
    both.lower().rewind(empty_upper);
    both.upper().rewind(empty_upper);
    both.upper().rewind(full_upper);
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::stale_marker, MisuseKind::stale_marker));
    EXPECT_EQ(both.stats(), (Stats{96, 896, 1024, 1024}));

    DoubleStackAllocator moved{std::move(both)};
    EXPECT_NE(moved.lower().try_allocate(900), nullptr);
    EXPECT_TRUE(low.intact());
}

}  // namespace
}  // namespace varena::test
