// Runs under AddressSanitizer and under Valgrind. Each bug has a twin that touches the byte next to
// it, or the same byte a moment earlier, and must stay quiet.

#include <sys/mman.h>
#include <valgrind/valgrind.h>

#include "conformance/subjects.hpp"
#include "support/helpers.hpp"

namespace varena::test {
namespace {

void poke(void* block, std::size_t offset = 0) { static_cast<volatile char*>(block)[offset] = 1; }

unsigned valgrind_reports() { return VALGRIND_COUNT_ERRORS; }
void expect_report(void* block, std::size_t offset = 0) {
    if (RUNNING_ON_VALGRIND == 0) {
        EXPECT_DEATH(poke(block, offset), "AddressSanitizer: (use-after-poison|unknown-crash)");
        return;
    }
    // A read, since this one goes through.
    const auto before = valgrind_reports();
    const volatile char seen = static_cast<volatile char*>(block)[offset];
    static_cast<void>(seen);
    EXPECT_EQ(valgrind_reports(), before + 1);
}

/// Counts Valgrind's reports, so that one from a twin or from varena itself fails the test.
class UserBugs : public testing::Test {
protected:
    template <std::invocable Release>
    void expect_dead_after(void* block, Release release) {
        poke(block);
        release();
        expect_bug(block);
    }

    template <Allocator A>
    void expect_overruns_caught(A& allocator,
                                std::initializer_list<std::size_t> sizes = {1, 16, 64, 100}) {
        for (const std::size_t size : sizes) {
            void* block = allocator.allocate(size, default_alignment);
            poke(allocator.allocate(size, default_alignment));
            poke(block, size - 1);
            expect_bug(block, size);
        }
    }

    void expect_bug(void* block, std::size_t offset = 0) {
        ++expected_;
        expect_report(block, offset);
    }

    void TearDown() override {
        if (RUNNING_ON_VALGRIND != 0) {
            EXPECT_EQ(valgrind_reports(), expected_);
        }
    }

    Buffer buffer{1_MiB};

private:
    unsigned expected_ = valgrind_reports();
};

TEST_F(UserBugs, LinearAllocator) {
    LinearAllocator linear{buffer, {.redzones = true}};
    expect_overruns_caught(linear);
    const Marker marker = linear.marker();
    expect_dead_after(linear.allocate(8), [&] { linear.rewind(marker); });
    expect_dead_after(linear.allocate(8), [&] { linear.reset(); });
}

TEST_F(UserBugs, WithoutRedzonesAnOverrunIntoPaddingOrFreeSpaceIsStillCaught) {
    LinearAllocator linear{buffer};
    expect_overruns_caught(linear, {1, 100});
    expect_bug(linear.allocate(16), 16);
}

TEST_F(UserBugs, StackAllocator) {
    StackAllocator stack{buffer};
    expect_overruns_caught(stack);
    const Marker marker = stack.marker();
    void* below = stack.allocate(8);
    void* above = stack.allocate(8);
    expect_dead_after(below, [&] { stack.deallocate(below); });
    expect_dead_after(above, [&] { stack.rewind(marker); });
}

TEST_F(UserBugs, DoubleStackAllocator) {
    DoubleStackAllocator both{buffer, {.redzones = true}};
    expect_overruns_caught(both.lower());
    poke(both.upper().allocate(1));
    expect_overruns_caught(both.upper());
    const Marker marker = both.upper().marker();
    expect_dead_after(both.upper().allocate(8), [&] { both.upper().rewind(marker); });
    expect_dead_after(both.lower().allocate(8), [&] { both.reset(); });
}

TEST_F(UserBugs, ScopeStack) {
    StackAllocator stack{buffer};
    std::optional<ScopeStack<StackAllocator>> scope{stack};
    expect_overruns_caught(*scope);
    expect_dead_after(scope->make<int>(), [&] { scope.reset(); });
}

TEST_F(UserBugs, FrameAllocator) {
    FrameAllocator frame{buffer, {.redzones = true}};
    expect_overruns_caught(frame);
    expect_dead_after(frame.allocate(8), [&] { frame.reset(); });
}

TEST_F(UserBugs, PoolAllocator) {
    PoolAllocator pool{buffer, 64};
    expect_overruns_caught(pool, {64});
    void* block = pool.allocate();
    expect_dead_after(block, [&] { pool.deallocate(block); });
    expect_dead_after(pool.allocate(), [&] { pool.reset(); });
}

TEST_F(UserBugs, PageAllocator) {
    PageAllocator heap{buffer, {.redzones = true}};
    expect_overruns_caught(heap, {1, 64, 8_KiB});
    for (void* block : {heap.allocate(64), heap.allocate(8_KiB)}) {
        expect_dead_after(block, [&] { heap.deallocate(block); });
    }
}

TEST_F(UserBugs, StackFrameAllocators) {
    GreedyStackFrameAllocator greedy{default_service()};
    VmStackFrameAllocator stack{{.reserve = 64_MiB}};
    const auto misuse = [&](FramedAllocator auto& allocator) {
        expect_overruns_caught(allocator);
        for (const std::size_t size : {1_KiB, 1_MiB}) {
            auto frame = allocator.push_frame();
            expect_dead_after(allocator.allocate(size), [&] { frame.pop(); });
        }
    };
    misuse(greedy);
    misuse(stack);
}

TEST_F(UserBugs, Scratch) {
    for (const std::size_t size : {1_KiB, 1_KiB, 1_MiB}) {
        std::optional<Scratch> scratch{std::in_place};
        expect_overruns_caught(*scratch, {64});
        expect_dead_after(scratch->allocate(size), [&] { scratch.reset(); });
    }
}

TEST_F(UserBugs, FrameArenas) {
    FrameArenas frames{{.frames_in_flight = 2}};
    expect_overruns_caught(frames);
    void* block = frames.allocate(8);
    frames.next_frame();
    expect_dead_after(block, [&] { frames.next_frame(); });
}

TEST_F(UserBugs, ConcurrentPoolAndHeap) {
    ConcurrentPool pool{{.block_size = 64, .capacity = 100}};
    expect_overruns_caught(pool, {64});
    void* block = pool.allocate();
    expect_dead_after(block, [&] { pool.deallocate(block); });

    ConcurrentHeap heap{{.class_capacity = 1_MiB}};
    for (const std::size_t size : {1_KiB, 1_MiB}) {
        expect_overruns_caught(heap, {size});
        block = heap.allocate(size);
        expect_dead_after(block, [&] { heap.deallocate(block, size); });
    }
}

TEST_F(UserBugs, AContainerFromBeforeAResetMayEndButNotBeUsed) {
    Scratch scratch;
    std::optional<ScratchVector<int>> numbers{std::in_place, 10, scratch};
    expect_dead_after(numbers->data(), [&] { scratch.reset(); });
    void* live = scratch.allocate(40);
    numbers.reset();
    poke(live, 39);
}

template <subject::Subject S>
void expect_two_threads_reported(const char* name) {
    const auto race = [] {
        const Buffer memory{128_MiB};
        S subject{memory};
        const Vector<int, subject::AllocatorOf<S>> input(3, subject.allocator);
        on_threads(2, [&](std::size_t) {
            for (int round = 0; round != 2'000'000; ++round)
                Vector(input, subject.allocator).clear();
        });
    };
    EXPECT_DEATH(race(), std::string{name} + ": two threads are inside it");
}

TEST(UserBugsInThreads, UsingOneAllocatorOnTwoThreadsIsReported) {
    if (RUNNING_ON_VALGRIND != 0) GTEST_SKIP() << "Valgrind runs one thread at a time";
    expect_two_threads_reported<subject::TaskScratch>("Scratch");
    expect_two_threads_reported<subject::Linear>("LinearAllocator");
    expect_two_threads_reported<subject::UpperStack>("DoubleStackAllocator");
    expect_two_threads_reported<subject::Stack>("StackAllocator");
    expect_two_threads_reported<subject::VmStack>("VmStackFrameAllocator");
    expect_two_threads_reported<subject::Greedy>("GreedyStackFrameAllocator");
    expect_two_threads_reported<subject::Pool>("PoolAllocator");
    expect_two_threads_reported<subject::Pages>("PageAllocator");
}

TEST_F(UserBugs, AReusedBufferAndAMappingOnADestroyedArenaStayQuiet) {
    LinearAllocator{buffer}.copy("text");
    StackAllocator{buffer}.copy("text");
    PoolAllocator(buffer, 64).copy("text");
    PageAllocator{buffer}.copy("text");
    std::memset(buffer.data(), 1, buffer.size());

    std::array<void*, 3> addresses{};
    {
        ArenaService service;
        addresses = {VmStackFrameAllocator{{.reserve = 1_MiB}}.allocate(1),
                     Scratch{service}.allocate(1),
                     ConcurrentPool{service, {.block_size = 64, .capacity = 100}}.allocate()};
    }
    for (void* address : addresses) {
        void* page = detail::pointer_to(detail::align_down(address_of(address), page_size()));
        ASSERT_EQ(mmap(page, page_size(), PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0),
                  page);
        std::memset(page, 1, page_size());
        munmap(page, page_size());
    }
}

// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" [[gnu::weak]] int __lsan_do_recoverable_leak_check();

TEST_F(UserBugs, HeapMemoryThatOnlyAnArenaPointsToIsNoLeak) {
    if (__lsan_do_recoverable_leak_check == nullptr) GTEST_SKIP() << "needs LeakSanitizer";
    Scratch scratch;
    VmStackFrameAllocator stack;
    ConcurrentHeap heap;
    const std::array places{scratch.make<int*>(), stack.make<int*>(), heap.make<int*>()};
    // On a thread that ends, so that no stack or register keeps the pointers.
    on_threads(1, [&](std::size_t) {
        for (int** place : places) *place = new int;
    });
    EXPECT_EQ(__lsan_do_recoverable_leak_check(), 0);

    const auto hide = [&](std::size_t) {
        *places[0] = detail::pointer_to<int>(~address_of(*places[0]));
    };
    on_threads(1, hide);
    EXPECT_NE(__lsan_do_recoverable_leak_check(), 0);
    on_threads(1, hide);
    for (int** place : places) delete *place;
}

}  // namespace
}  // namespace varena::test
