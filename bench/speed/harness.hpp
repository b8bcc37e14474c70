#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <fstream>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include <benchmark/benchmark.h>
#include <sys/wait.h>

#include <varena/core/literals.hpp>

#include "common/process.hpp"

/// A benchmark is named "row/contestant", and reports items per second of wall time.
namespace varena::bench {

using benchmark::State;
using Clock = std::chrono::steady_clock;

template <std::invocable<State&> Body>
void add(const std::string& name, Body body) {
    benchmark::RegisterBenchmark(name.c_str(), body)->UseManualTime();
}

inline void count(State& state, std::size_t items, Clock::duration time) {
    state.SetIterationTime(std::chrono::duration<double>{time}.count());
    state.SetItemsProcessed(state.items_processed() + static_cast<std::int64_t>(items));
}

/// Times `body` after a warm-up. Enough calls go between two readings of the clock to hide its
/// cost.
template <std::invocable Body>
void repeat(State& state, std::size_t items, Body body, std::size_t calls = 64) {
    for (std::size_t call = 0; call != calls; ++call) body();
    while (state.KeepRunning()) {
        const Clock::time_point start = Clock::now();
        for (std::size_t call = 0; call != calls; ++call) body();
        count(state, items * calls, Clock::now() - start);
    }
}

/// Calls `pass` until the time is up, and returns the sum of the items that it reports.
template <std::invocable Pass>
std::size_t repeat_for(Clock::duration time, Pass pass, Clock::time_point start = Clock::now()) {
    std::size_t items = pass();
    while (Clock::now() - start < time) items += pass();
    return items;
}

/// For a body that decides for itself how long to run.
template <std::invocable<State&> Body>
void add_single(const std::string& name, const Body& body) {
    benchmark::RegisterBenchmark(name.c_str(), body)->UseManualTime()->Iterations(1);
}

/// For what only a fresh process shows.
template <std::invocable<State&> Body>
void add_once(const std::string& name, std::size_t items, const Body& body) {
    const auto timed = [=](State& state) {
        while (state.KeepRunning()) {
            const Clock::time_point start = Clock::now();
            body(state);
            count(state, items, Clock::now() - start);
        }
    };
    add_single(name, timed);
}

inline void report_peak_resident(State& state) {
    std::ifstream status{"/proc/self/status"};
    for (std::string word; status >> word;) {
        if (word == "VmHWM:") status >> state.counters["peak_kib"].value;
    }
}

/// Writes a block once, and keeps it from the optimiser.
inline void* touch(void* block) {
    *static_cast<char*>(block) = 1;
    benchmark::DoNotOptimize(block);
    return block;
}

inline std::vector<std::uint32_t> random_numbers(std::size_t count, std::uint32_t least,
                                                 std::uint32_t most, unsigned seed = 1) {
    std::mt19937 random{seed};
    std::vector<std::uint32_t> numbers(count);
    for (auto& number : numbers)
        number = least + static_cast<std::uint32_t>(random() % (most - least + 1));
    return numbers;
}

/// Threads or processes that prepare apart, start together, and are timed until the last one ends.
class Race {
public:
    enum Runners : unsigned char { threads, processes };

    /// `body(index, race)` calls `time` once.
    template <std::invocable<std::size_t, Race&> Body>
    static void repeat(State& state, Runners runners, std::size_t size, std::size_t items,
                       Body body) {
        while (state.KeepRunning()) {
            const Shared<Race> race;
            race->size_ = size;
            std::vector<std::jthread> started;
            std::vector<pid_t> forked;
            for (std::size_t index = 0; index != size; ++index) {
                const auto run = [&, index] { body(index, *race); };
                if (runners == threads) {
                    started.emplace_back(run);
                } else {
                    forked.push_back(start_process(run));
                }
            }
            started.clear();
            for (const pid_t pid : forked) {
                int status = 0;
                if (waitpid(pid, &status, 0) != pid || status != 0) std::abort();
            }
            count(state, items + race->items_, std::ranges::max(race->ends_) - race->start_);
        }
    }

    template <std::invocable Work>
    void time(Work work) {
        const std::size_t place = ready_++;
        if (place + 1 == size_) {
            start_ = Clock::now();
            go_ = true;
        }
        while (!go_) std::this_thread::yield();
        work();
        ends_[place] = Clock::now();
        for (++done_; done_ != size_;) std::this_thread::sleep_for(std::chrono::milliseconds{1});
    }

    /// In place of `time`, for work whose speed is not known even roughly.
    template <std::invocable Pass>
    void time_for(Clock::duration duration, Pass pass) {
        time([&] { items_ += repeat_for(duration, pass, start_); });
    }

private:
    std::atomic<std::size_t> items_{0};
    std::size_t size_ = 0;
    std::atomic<std::size_t> ready_{0};
    std::atomic<std::size_t> done_{0};
    std::atomic<bool> go_{false};
    Clock::time_point start_;
    std::array<Clock::time_point, 8> ends_{};
};

}  // namespace varena::bench
