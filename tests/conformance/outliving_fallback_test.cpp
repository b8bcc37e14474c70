// After a reset, a `FallbackAllocator` can no longer ask its sides whose block it is given.

#include "conformance/container_kinds.hpp"
#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

TEST(OutlivingInAFallback, WhatNoResetTookIsStillFreed) {
    const Buffer buffer{1_MiB};
    PageAllocator heap{buffer};
    ArenaService service{{.budget = 128_KiB}};
    Scratch scratch{service};
    FallbackAllocator both{scratch, heap};
    Kinds kinds{both};
    for (int kind = 0; kind != kinds.count; ++kind) {
        const auto small = kinds.make(kind);
        const auto spilled = kinds.make(kind, 256_KiB);
        scratch.reset();
    }
    EXPECT_EQ(heap.stats().used, 0);
}

TEST(OutlivingInAFallback, AHeapBetweenTwoBuffersLosesNothing) {
    const Buffer buffer{1_MiB};
    const std::span all{buffer.data(), buffer.size()};
    LinearAllocator low{all.first(200)};
    LinearAllocator high{all.last(200)};
    PageAllocator heap{all.subspan(4_KiB, 512_KiB)};
    FallbackAllocator rest{high, heap};
    FallbackAllocator tiers{low, rest};
    Kinds kinds{tiers};
    for (int kind = 0; kind != kinds.count; ++kind) {
        const std::array containers{kinds.make(kind), kinds.make(kind), kinds.make(kind)};
        EXPECT_NE(heap.stats().used, 0);
        low.reset();
        high.reset();
    }
    EXPECT_EQ(heap.stats().used, 0);
}

TEST(OutlivingInAFallback, AVectorKnowsWhetherItsBlockWentWithTheFrame) {
    ConcurrentPool pool{{.block_size = 64, .capacity = 10}};
    FrameArenas frames;
    FallbackAllocator both{pool, frames};
    {
        const Vector<int, decltype(both)> pooled(10, both);
        Vector<int, decltype(both)> framed(100, both);
        frames.next_frame();
        const Filled live = fill(frames, 400);
        framed = {};
        framed.resize(100);
        EXPECT_TRUE(live.intact());
    }
    EXPECT_EQ(pool.stats().used, 0);
}

TEST(OutlivingInAFallback, AResetOfOneSideKeepsNoBlockOfTheOther) {
    const Buffer buffer{4_KiB};
    PoolAllocator pool{buffer, 256};
    FrameArenas frames;
    FallbackAllocator both{pool, frames};
    Kinds kinds{both};
    for (int kind = 0; kind != kinds.count; ++kind) {
        const std::array containers{kinds.make(kind), kinds.make(kind, 1_KiB)};
        frames.next_frame();
        EXPECT_NE(pool.stats().used, 0);
    }
    EXPECT_EQ(pool.stats().used, 0);
}

/// Only a wrong free can bring its count below zero.
struct Counting {
    void* try_allocate(std::size_t size, std::size_t align) noexcept {
        ++live;
        return heap.try_allocate(size, align);
    }
    void* allocate(std::size_t size, std::size_t align) { return try_allocate(size, align); }
    void deallocate(void* block, std::size_t size, std::size_t align) noexcept {
        if (live-- > 0) heap.deallocate(block, size, align);
    }

    ConcurrentHeap heap;
    int live = 0;
};

TEST(OutlivingInAFallback, ABlockOfAnEndedFrameDoesNotGoToTheOtherSide) {
    ArenaService service{{.budget = 1_MiB}};
    FrameArenas frames{service};
    Counting other;
    const auto expect_guarded = [&](auto both) {
        Kinds kinds{both};
        for (int round = 0; round != 2 * kinds.count; ++round) {
            auto old = kinds.make(round % kinds.count);
            auto spilled = kinds.make(round % kinds.count, 2_MiB);
            frames.next_frame();
            if (round >= kinds.count) service.trim();
            spilled.reset();
            EXPECT_EQ(other.live, 0) << round;
            old.reset();
            ASSERT_EQ(other.live, 0) << round;
        }
    };
    FrameArenas::Local local = frames.local();
    ConcurrentPool pool{{.block_size = 8, .capacity = 1}};
    FallbackAllocator inner{pool, frames};
    expect_guarded(FallbackAllocator{frames, other});
    expect_guarded(FallbackAllocator{local, other});
    expect_guarded(FallbackAllocator{inner, other});
}

TEST(OutlivingInAFallback, ABlockWhereAnEndedFrameLayIsStillFreed) {
    ArenaService service;
    FrameArenas frames{service};
    const std::span ended = frames.make_array<std::byte>(8_MiB);
    frames.next_frame();
    const auto expect_freed = [&](auto& other, auto& counted) {
        FallbackAllocator both{frames, other};
        void* block = other.allocate(usual_size, default_alignment);
        EXPECT_LT(address_of(block) - address_of(ended.data() - 64), ended.size());
        both.deallocate(block, usual_size);
        EXPECT_EQ(counted.stats().used, 0);
    };
    Counting wrapped{ConcurrentHeap{service}};
    expect_freed(wrapped, wrapped.heap);
    const std::span lease = service.lease(1_MiB);
    {
        PageAllocator pages{lease};
        expect_freed(pages, pages);
    }
    service.release(lease);
}

}  // namespace
}  // namespace varena::test
