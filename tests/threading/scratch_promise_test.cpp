#include <coroutine>

#include <varena/threading/scratch_promise.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

/// A coroutine that has not started.
struct Frame {
    struct promise_type : ScratchPromise {  // NOLINT(readability-identifier-naming)
        Frame get_return_object() {
            return {std::coroutine_handle<promise_type>::from_promise(*this)};
        }
        static std::suspend_always initial_suspend() { return {}; }
        static std::suspend_always final_suspend() noexcept { return {}; }
        static void return_void() {}
        static void unhandled_exception() {}
    };

    std::coroutine_handle<> handle;
};

template <class... Args>
Frame start(Args... /*args*/) {
    co_return;
}

struct Derived : Scratch {
    Frame member(Scratch& /*other*/) { co_return; }
};

struct Owner {
    Frame member(int /*number*/, Scratch& /*scratch*/) const { co_return; }
};

TEST(ScratchPromise, TheFrameComesFromTheFirstScratchArgumentAndGoesBack) {
    Derived scratch;
    Scratch other;
    const std::array frames{
        start<Scratch&>(scratch),
        start<std::unique_ptr<int>, const Scratch&, Derived&, Scratch&>({}, other, scratch, other),
        start<int, int, int, int, int, int, int, int, Scratch&>(1, 2, 3, 4, 5, 6, 7, 8, scratch),
        Owner{}.member(1, scratch),
        scratch.member(other),
    };
    for (const Frame& frame : frames | std::views::reverse) {
        EXPECT_TRUE(scratch.owns(frame.handle.address()));
        EXPECT_EQ(address_of(frame.handle.address()) % default_alignment, 0);
        frame.handle.resume();
        frame.handle.destroy();
    }
    if (!detail::annotate::watched()) {
        EXPECT_EQ(scratch.stats().used, 0);
    }
}

TEST(ScratchPromise, WithoutAScratchTheFrameIsOnTheHeap) {
    for (const Frame frame : {start(), start(1)}) {
        frame.handle.resume();
        EXPECT_TRUE(frame.handle.done());
        frame.handle.destroy();
    }
}

TEST(ScratchPromise, ARefusalIsThrownToTheCaller) {
    ArenaService service{{.budget = 64_KiB}};
    Scratch scratch{service};
    const auto fill = [&] {
        for (int left = 10'000; left != 0; --left) start<Scratch&>(scratch);
    };
    EXPECT_THAT(message_of(fill), HasSubstr("budget"));
}

}  // namespace
}  // namespace varena::test
