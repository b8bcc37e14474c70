// Steady churn in a shared arena, under a watch on how much of it has been used.

#include <thread>

#include <fmt/core.h>
#include <sys/wait.h>

#include <varena/threading/shared_arena.hpp>

#include "common/process.hpp"
#include "harness.hpp"

namespace varena::stress {

void shared_extent(const Run& run) {
    constexpr std::size_t block_size = 256;
    constexpr std::size_t live_size = 32_MiB;
    constexpr std::size_t threads_in_each = 2;
    const std::size_t most = live_size * 13 / 10 + run.processes * threads_in_each * 256_KiB;

    SharedArena arena =
        SharedArena::create_anonymous({.capacity = 64_GiB, .max_participants = run.processes + 1});
    Region region = arena.make_region();
    const bench::Shared<std::array<std::atomic<void*>, live_size / block_size>> live;
    const auto replace = [&](Worker& worker) {
        while (run.going()) {
            void* fresh = worker.allocate(region, block_size).block;
            if (void* old = (*live)[worker.below(live->size())].exchange(fresh))
                worker.release(region, Marked::found_at(old));
        }
    };
    std::vector<pid_t> pids;
    while (pids.size() != run.processes) {
        pids.push_back(bench::start_process(
            [&] { on_workers(run, threads_in_each, replace, pids.size() * threads_in_each); }));
    }
    while (run.going() && !run.board->failed) {
        std::this_thread::sleep_for(std::chrono::milliseconds{50});
        if (const std::size_t extent = arena.stats().peak; extent > most) {
            run.fail(fmt::format("the arena grew to {} MiB, while {} MiB were live", extent / 1_MiB,
                                 live_size / 1_MiB));
        }
    }
    for (const pid_t pid : pids) {
        int status = -1;
        waitpid(pid, &status, 0);
        run.expect(status == 0, "a process failed");
    }
}

}  // namespace varena::stress
