// The scenarios on oneTBB.

#include <deque>

#include <tbb/enumerable_thread_specific.h>
#include <tbb/global_control.h>
#include <tbb/task_arena.h>

#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/parallel.hpp>

#include "harness.hpp"

namespace varena::stress {
namespace {

/// As many oneTBB threads as were asked for, however few the cores, each with a worker.
class Tasks {
public:
    explicit Tasks(const Run& run)
        : limit_(tbb::global_control::max_allowed_parallelism, run.threads),
          arena_(static_cast<int>(run.threads)),
          workers_([this, &run] { return std::make_unique<Worker>(run, next_++); }) {}

    void execute(const std::function<void()>& body) { arena_.execute(body); }
    Worker& worker() { return *workers_.local(); }

private:
    tbb::global_control limit_;
    tbb::task_arena arena_;
    std::atomic<std::uint64_t> next_{0};
    tbb::enumerable_thread_specific<std::unique_ptr<Worker>> workers_;
};

void descend(Tasks& tasks, ArenaService& service, int depth) {
    varena::parallel_for(service, 0, 12, [&](int /*index*/, Scratch& scratch) {
        Worker& worker = tasks.worker();
        ScratchVector<Marked> blocks{scratch};
        for (std::size_t count = worker.below(12); count != 0; --count) {
            blocks.push_back(
                worker.allocate(scratch, worker.size_up_to(worker.one_in(200) ? 1_MiB : 4_KiB)));
        }
        if (depth != 0) descend(tasks, service, depth - 1);

        Scratch inner{service};
        const Marked beside = worker.allocate(inner, worker.size_up_to(4_KiB));
        blocks.push_back(worker.allocate(scratch, 64));  // The outer one grows meanwhile.
        worker.verify(beside);
        inner.reset();
        if (worker.one_in(5000)) service.trim();
        for (const Marked& block : blocks) worker.verify(block);
    });
}

}  // namespace

void nested_scratch(const Run& run) {
    ArenaService service;
    Tasks tasks{run};
    while (run.going()) {
        tasks.execute([&] { descend(tasks, service, 2); });
        run.expect(service.stats().used == 0, "scratch is in use after all tasks have ended");
    }
}

void frame_loop(const Run& run) {
    constexpr std::size_t in_flight = 3;
    ArenaService service;
    FrameArenas frames{service, {.frames_in_flight = in_flight}};
    Tasks tasks{run};
    std::deque<std::vector<Marked>> live;
    while (run.going()) {
        std::vector<Marked>& newest =
            live.emplace_back(tasks.worker().one_in(100) ? 100'000 : 5000);
        tasks.execute([&] {
            tbb::parallel_for(std::size_t{0}, newest.size(), [&](std::size_t index) {
                Worker& worker = tasks.worker();
                newest[index] = worker.allocate(frames, worker.size_up_to(2_KiB));
            });
        });
        if (live.size() == in_flight) {
            for (const Marked& block : live.front()) tasks.worker().verify(block);
            live.pop_front();
        }
        frames.next_frame();
    }
}

}  // namespace varena::stress
