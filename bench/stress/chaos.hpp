#pragma once

#include <deque>
#include <vector>

#include <sys/types.h>

#include <varena/threading/shared_arena.hpp>

#include "harness.hpp"

namespace varena::stress {

/// Keeps `run.processes` at work on an arena, and kills, stops and restarts them at random.
class Chaos {
public:
    /// What a process runs, with its number, which counts from 1, and a seed. It never returns.
    using Body = std::function<void(const SharedArena&, std::uint32_t, std::uint64_t)>;

    /// `before_kill` gets the number of each that is about to be killed.
    Chaos(
        const Run& run, const SharedArena& arena, Body body,
        std::function<void(std::uint32_t)> before_kill = [](std::uint32_t) {});

    /// Waits a little, strikes one, and now and then audits the arena.
    void strike();
    void kill_all();

    [[nodiscard]] std::uint32_t started() const noexcept { return started_; }

private:
    struct Process {
        pid_t pid;
        std::uint32_t number;
    };

    Process start();
    void end(const Process& process);
    void bury(std::size_t most);
    void pause();

    const Run* run_;
    SharedArena arena_;
    Body body_;
    std::function<void(std::uint32_t)> before_kill_;
    Worker chance_;
    std::uint32_t started_ = 0;
    std::vector<Process> living_;
    std::deque<pid_t> dying_;
    pid_t stopped_ = 0;
    std::uint64_t work_seen_ = 0;
    unsigned idle_pauses_ = 0;
};

void expect_whole(const Run& run, const SharedArena& arena);

/// For an arena that nobody holds anything in any more. It removes the names.
void expect_nothing_leaked(const Run& run, SharedArena& arena);

}  // namespace varena::stress
