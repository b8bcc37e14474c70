// A thread may be cancelled at any moment. No call of varena acts on that, since most are noexcept.

#include <pthread.h>

#include <varena/core/page_allocator.hpp>
#include <varena/threading/idle_trimmer.hpp>
#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>
#include <varena/vm/shared_segment.hpp>

#include "support/shared.hpp"

namespace varena::test {
namespace {

class Cancellation : public Forking {
protected:
    /// Whether a new thread gets through `action` with a cancellation pending, and keeps that.
    static bool outlasts(const std::function<void()>& action) {
        return passes_in_child([&] {
            int reached = 0;
            std::thread{[&] {
                pthread_cancel(pthread_self());
                action();
                reached = 1;
                pthread_testcancel();
                reached = 2;
            }}.join();
            EXPECT_EQ(reached, 1);
        });
    }

    TempName name;
};

TEST_F(Cancellation, WaitsWhileAnArenaIsMadeUsedAndRemoved) {
    EXPECT_TRUE(outlasts([&] {
        SharedArena arena = SharedArena::create(name, {.remove_when_unused = true});
        arena = SharedArena::from_fd(arena.fd());
        Region region = SharedArena::open_at(name.path()).make_region();
        region.deallocate(region.allocate(1_MiB));
        region.publish("small", region.make<int>());
        arena.trim();
        EXPECT_TRUE(code_of([] { return SharedArena::create_at("/proc/arena"); }));
    }));
    EXPECT_FALSE(exists(name.path()));
    EXPECT_TRUE(outlasts([&] {
        SharedSegment::create(name, 1_MiB).commit(0, 1_MiB);
        SharedSegment::remove(name);
    }));
}

TEST_F(Cancellation, WaitsWhileARefusalSleeps) {
    EXPECT_TRUE(outlasts([] {
        SharedArena arena = SharedArena::create_anonymous(tiny);
        Region region = arena.make_region();
        using detail::shared::RegionState;
        image_of(arena).region(5).state = RegionState::of(RegionState::dying, 1, 1).bits;
        exhaust(region, 1_MiB);
    }));
}

TEST_F(Cancellation, WaitsWhileChannelsAreUsed) {
    EXPECT_TRUE(outlasts([] {
        const SharedArena arena = SharedArena::create_anonymous();
        SharedQueue jobs = SharedQueue::open_or_create(arena, "jobs", {.max_failures = 1});
        SharedTopic news = SharedTopic::open_or_create(arena, "news");
        Subscription feed = news.subscribe();
        const std::vector<std::byte> bytes(100_KiB);
        jobs.send_copy(bytes);
        news.send_copy(bytes);
        static_cast<void>(arena.check());
        jobs.receive()->fail();
        feed.receive()->done();
        static_cast<void>(feed.receive(std::chrono::milliseconds{1}));
    }));
}

TEST_F(Cancellation, WaitsWhileADestructorJoinsOrPrints) {
    EXPECT_TRUE(outlasts([] { const IdleTrimmer trimmer; }));
    EXPECT_TRUE(outlasts([] {
        const Buffer buffer{1_MiB};
        PageAllocator leaky{buffer, {.track = true}};
        static_cast<void>(leaky.allocate(1));
    }));
}

}  // namespace
}  // namespace varena::test
