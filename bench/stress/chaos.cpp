#include "chaos.hpp"

#include <algorithm>
#include <csignal>
#include <thread>

#include <sys/resource.h>
#include <sys/wait.h>

#include "common/process.hpp"

namespace varena::stress {

Chaos::Chaos(const Run& run, const SharedArena& arena, Body body,
             std::function<void(std::uint32_t)> before_kill)
    : run_(&run),
      arena_(arena),
      body_(std::move(body)),
      before_kill_(std::move(before_kill)),
      chance_(run, run.board->kills) {
    while (living_.size() != run.processes) living_.push_back(start());
}

Chaos::Process Chaos::start() {
    const bool inherit = chance_.one_in(2);
    const std::uint64_t seed = chance_.below(unlimited);
    const std::uint32_t number = ++started_;
    const pid_t pid = bench::start_process([&] {
        setpriority(PRIO_PROCESS, 0,
                    getpriority(PRIO_PROCESS, 0) + 5);  // So that the killer gets its turn.
        body_(inherit ? arena_ : SharedArena::from_fd(arena_.fd()), number, seed);
    });
    return {pid, number};
}

void Chaos::end(const Process& process) {
    if (stopped_ == process.pid) stopped_ = 0;
    before_kill_(process.number);
    kill(dying_.emplace_back(process.pid), SIGKILL);
}

// Waits until at most `most` of the killed are left. On a crowded machine, dying takes a while.
void Chaos::bury(std::size_t most) {
    for (; dying_.size() > most; dying_.pop_front()) {
        int status = 0;
        waitpid(dying_.front(), &status, 0);
        run_->expect(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL,
                     "a process ended by itself");
        ++run_->board->kills;
    }
}

// Longer while nothing gets done. On a slow machine, all would else be killed before they begin.
void Chaos::pause() {
    const std::size_t longest = std::size_t{10'000} << std::min(idle_pauses_ / 4, 6U);
    std::this_thread::sleep_for(std::chrono::microseconds{chance_.below(longest)});
    const std::uint64_t work = run_->board->operations;
    idle_pauses_ = std::exchange(work_seen_, work) == work ? idle_pauses_ + 1 : 0;
}

void Chaos::strike() {
    pause();
    Process& process = living_[chance_.below(living_.size())];
    if (chance_.one_in(4)) {
        if (stopped_ != 0) kill(stopped_, SIGCONT);
        kill(stopped_ = process.pid, SIGSTOP);
        ++run_->board->stops;
    } else {
        end(process);
        bury(run_->processes);
        process = start();
    }
    if (chance_.one_in(100)) expect_whole(*run_, arena_);
}

void Chaos::kill_all() {
    for (const Process& process : std::exchange(living_, {})) end(process);
    bury(0);
}

void expect_whole(const Run& run, const SharedArena& arena) {
    const CheckReport report = arena.check();
    if (!report.ok()) run.fail("the audit failed: " + report.problems.front());
}

void expect_nothing_leaked(const Run& run, SharedArena& arena) {
    arena.reap();
    expect_whole(run, arena);
    for (const std::string& name : arena.names()) arena.unpublish(name);
    run.expect(arena.stats().used == 0, "blocks leaked");
    arena.trim();
    run.expect(arena.memory_map().spans.size() == 1, "chunks leaked");
}

}  // namespace varena::stress
