// A refusal waits only so long for others, so this runs with no other test beside it.

#include <csignal>

#include <sys/wait.h>
#include <unistd.h>

#include "support/shared.hpp"

namespace varena::test {
namespace {

TEST_F(Forking, NoRequestIsRefusedBecauseAnotherIsReapingOrTrimming) {
    const TempName name;
    const Signals signals;
    SharedArena arena = SharedArena::create(name, {.capacity = 16_MiB});
    Region own = arena.make_region();
    SharedArena other = SharedArena::open(name);
    const std::jthread busy{[&](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
            other.trim();
            usleep(50);
        }
    }};
    for (std::uint64_t round = 1; round != 20; ++round) {
        const Child child{[&] {
            Region region = SharedArena::open(name).make_region();
            for (std::size_t index = 0; index != 40'000; ++index)
                static_cast<void>(region.allocate(256));
            ++signals[0];
            hang();
        }};
        signals.await(0, round);
        kill(child.pid(), SIGKILL);
        waitid(P_PID, static_cast<id_t>(child.pid()), nullptr, WEXITED | WNOWAIT);
        for (int turn = 0; turn != 3; ++turn) arena.deallocate(own.allocate(16_MiB));
    }
}

}  // namespace
}  // namespace varena::test
