#include <varena/core/vector.hpp>
#include <varena/vm/vm_stack_frame_allocator.hpp>

#include "support/helpers.hpp"
#include "support/kernel.hpp"
#include "support/system_calls.hpp"

namespace varena::test {
namespace {

void* run_frame(VmStackFrameAllocator& arena, std::size_t bytes) {
    const auto frame = arena.push_frame();
    return fill(arena, bytes).block;
}

TEST(VmStackFrameAllocator, NestedFramesPopBackAndOutOfOrderPopsAreDiagnosed) {
    VmStackFrameAllocator arena;
    const MisuseLog log;
    auto outer = arena.push_frame();
    const Filled kept = fill(arena, 100);
    auto inner = arena.push_frame();
    const Filled temporary = fill(arena, 1_MiB, 2);
    outer.pop();
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::frame_order));
    EXPECT_TRUE(temporary.intact());
    inner.pop();
    inner.pop();
    EXPECT_EQ(arena.stats().used, 100);
    EXPECT_TRUE(kept.intact());
    outer.pop();
    EXPECT_EQ(arena.stats().used, 0);
    EXPECT_GT(arena.stats().peak, 1_MiB);
}

TEST(VmStackFrameAllocator, CommitsInGrowingSteps) {
    VmStackFrameAllocator arena;
    EXPECT_EQ(arena.stats().committed, 0);
    const std::size_t before = memory_calls();
    while (arena.stats().used < 60_MiB) static_cast<void>(arena.allocate(4_KiB));
    EXPECT_EQ(arena.stats().committed, 64_MiB);
    EXPECT_LE(memory_calls() - before, 2 * 11);
}

TEST(VmStackFrameAllocator, SteadyFramesMakeNoSystemCall) {
    VmStackFrameAllocator arena;
    run_frame(arena, 1_MiB);
    const std::size_t before = memory_calls();
    for (std::size_t frame = 1; frame != 1000; ++frame) {
        run_frame(arena, frame % 50 == 0 ? 1_MiB : frame * 37);
    }
    EXPECT_EQ(memory_calls(), before);
}

TEST(VmStackFrameAllocator, ASpikeGoesBackWithinTheChosenNumberOfFrames) {
    for (const std::size_t frames : {64U, 5U}) {
        VmStackFrameAllocator arena{frames == 64 ? VmStackFrameOptions{}
                                                 : VmStackFrameOptions{.decay_frames = frames}};
        const void* base = run_frame(arena, 32_MiB);
        for (std::size_t frame = 1; frame != frames; ++frame) run_frame(arena, 256_KiB);
        EXPECT_GE(resident_bytes(base, 32_MiB), 32_MiB);
        run_frame(arena, 256_KiB);
        EXPECT_LE(resident_bytes(base, 32_MiB), 320_KiB);
        EXPECT_GE(resident_bytes(base, 32_MiB), 256_KiB);
    }
}

TEST(VmStackFrameAllocator, PartialTrimKeepsLiveBlocksAndReleasesTheTail) {
    VmStackFrameAllocator arena;
    const Filled live = fill(arena, 1_MiB - 5);
    run_frame(arena, 16_MiB);
    EXPECT_GE(arena.trim(2_MiB), 14_MiB);
    EXPECT_EQ(resident_bytes(live.block, 32_MiB), 3_MiB);
    EXPECT_EQ(arena.trim(unlimited), 0);
    arena.trim();
    EXPECT_EQ(resident_bytes(live.block, 32_MiB), 1_MiB);
    EXPECT_TRUE(live.intact());
    EXPECT_TRUE(fill(arena, 4_MiB).intact());
}

TEST(VmStackFrameAllocator, AVectorGrowsWithoutACopyOrSparePages) {
    VmStackFrameAllocator arena;
    Vector<std::size_t, VmStackFrameAllocator> numbers{arena, {0}};
    const std::size_t* first = numbers.data();
    while (numbers.size() != 40_MiB / 8) numbers.push_back(numbers.size());
    EXPECT_EQ(numbers.data(), first);
    if (!checked_build()) {
        EXPECT_LE(resident_bytes(first, 128_MiB), 42_MiB);
    }
}

TEST(VmStackFrameAllocator, RefusalsNameTheLimitAndItStillWorks) {
    VmStackFrameAllocator arena{{.reserve = 4_MiB}};
    const Filled live = fill(arena, 1000);
    EXPECT_THAT(message_of([&] { return arena.allocate(4_MiB); }), HasSubstr("reservation"));
    {
        const FailingCommits failing;
        EXPECT_THAT(message_of([&] { return arena.reallocate(live.block, 1000, 1_MiB); }),
                    HasSubstr("refused to commit"));
    }
    EXPECT_EQ(arena.reallocate(live.block, 1000, 4_MiB), live.block);
    EXPECT_TRUE(live.intact());
    EXPECT_THAT(
        message_of<std::invalid_argument>([] { return VmStackFrameAllocator{{.reserve = 0}}; }),
        HasSubstr("reserve is 0, but must be at least 1"));
}

}  // namespace
}  // namespace varena::test
