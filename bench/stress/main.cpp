// Runs each scenario in a process of its own, and watches it from outside.

#include <iostream>
#include <thread>

#include <CLI/CLI.hpp>
#include <fmt/core.h>
#include <nlohmann/json.hpp>
#include <sys/resource.h>
#include <sys/wait.h>

#include "common/process.hpp"
#include "harness.hpp"

namespace varena::stress {
namespace {

using Json = nlohmann::ordered_json;
using Seconds = std::chrono::duration<double>;

struct Scenario {
    const char* name;
    void (*body)(const Run&);
    bool by_default = true;
};

constexpr std::array scenarios{Scenario{"scratch", nested_scratch},
                               Scenario{"frames", frame_loop},
                               Scenario{"pool", pool_traffic},
                               Scenario{"heap", heap_traffic},
                               Scenario{"churn", thread_churn},
                               Scenario{"budget", tight_budget},
                               Scenario{"drift", drifting_sizes},
                               Scenario{"extent", shared_extent},
                               Scenario{"channels", channel_crashes},
                               Scenario{"shared", shared_crashes},
                               Scenario{"broken", broken_allocator, false},
                               Scenario{"hanging", hanging_allocator, false},
                               Scenario{"hoarding", hoarding_allocator, false}};

struct Settings {
    std::size_t threads = std::max(8U, std::thread::hardware_concurrency());
    std::size_t processes = 4;
    double seconds = 60;
    double watchdog = 60;
    std::uint64_t seed = std::random_device{}();
    std::vector<std::string> scenarios;
    bool json = false;
};

/// Returns what went wrong, or nothing.
std::string watch(pid_t pid, const char* name, Board& board, double seconds, double patience,
                  rusage& usage) {
    const Clock::time_point start = Clock::now();
    double last_progress = 0;
    double last_shown = 0;
    int status = 0;
    for (std::uint64_t seen = 0; wait4(pid, &status, WNOHANG, &usage) == 0;) {
        std::this_thread::sleep_for(std::chrono::milliseconds{10});
        const double now = Seconds{Clock::now() - start}.count();
        if (now >= seconds && seen != 0) board.stopping = true;
        if (std::exchange(seen, board.operations) != seen) last_progress = now;
        // A single stuck thread shows when the others have finished.
        if (now > std::min(last_progress, seconds) + patience) {
            kill(pid, SIGKILL);
            waitpid(pid, nullptr, 0);
            return fmt::format("it hung for {} s", patience);
        }
        if (now - last_shown >= std::max(2.0, seconds / 10)) {
            last_shown = now;
            fmt::print(stderr, "  {}: {:.0f} of {:.0f} s, {} allocations\n", name, now, seconds,
                       seen);
        }
    }
    if (board.failed) return board.failure.data();
    if (WIFSIGNALED(status)) return fmt::format("it crashed with signal {}", WTERMSIG(status));
    if (status != 0) return fmt::format("it exited with status {}", WEXITSTATUS(status));
    return board.operations == 0 ? "it did no work" : "";
}

Json run_scenario(const Scenario& scenario, const Settings& settings, double seconds) {
    const bench::Shared<Board> board;
    const Run run{settings.threads, settings.processes, settings.seed, &*board};
    fmt::print(stderr, "{}\n", scenario.name);
    const Clock::time_point start = Clock::now();
    rusage usage{};
    const std::string failure = watch(bench::start_process([&] { scenario.body(run); }),
                                      scenario.name, *board, seconds, settings.watchdog, usage);
    const double elapsed = Seconds{Clock::now() - start}.count();
    return {{"name", scenario.name},
            {"ok", failure.empty()},
            {"failure", failure},
            {"seconds", elapsed},
            {"allocations", board->operations.load()},
            {"allocations_per_second", static_cast<double>(board->operations) / elapsed},
            {"p50_ns", board->percentile(0.5)},
            {"p99_ns", board->percentile(0.99)},
            {"p999_ns", board->percentile(0.999)},
            {"peak_resident_bytes", usage.ru_maxrss * 1024},
            {"kills", board->kills.load()},
            {"stops", board->stops.load()},
            {"refusals", board->refusals.load()}};
}

void print_table(const Json& results) {
    constexpr const char* line = "{:<9}{:>13}{:>8}{:>8}{:>10}{:>10}{:>8}{:>8}{:>10}  {}\n";
    fmt::print(line, "scenario", "allocations/s", "p50 ns", "p99 ns", "p99.9 ns", "peak MiB",
               "kills", "stops", "refusals", "result");
    for (const Json& row : results) {
        const auto number = [&](const char* key) { return row[key].get<std::uint64_t>(); };
        fmt::print(line, row["name"].get<std::string>(), number("allocations_per_second"),
                   number("p50_ns"), number("p99_ns"), number("p999_ns"),
                   number("peak_resident_bytes") / 1_MiB, number("kills"), number("stops"),
                   number("refusals"), row["ok"] == true ? "ok" : "FAILED");
    }
}

int run_all(const Settings& settings) {
    std::vector<Scenario> chosen;
    std::ranges::copy_if(scenarios, std::back_inserter(chosen), [&](const Scenario& each) {
        const auto asked = [&](const char* name) {
            return std::ranges::count(settings.scenarios, name) != 0;
        };
        return asked(each.name) ||
               (each.by_default && (settings.scenarios.empty() || asked("all")));
    });
    const std::string flags = fmt::format("--seed {} --threads {} --processes {}", settings.seed,
                                          settings.threads, settings.processes);
    fmt::print(stderr, "varena-stress {}\n", flags);

    Json results = Json::array();
    bool ok = true;
    for (const Scenario& scenario : chosen) {
        const double share = settings.seconds / static_cast<double>(chosen.size());
        const Json& result = results.emplace_back(run_scenario(scenario, settings, share));
        if (result["ok"] == true) continue;
        ok = false;
        fmt::print(stderr, "FAILED: {}. To repeat: varena-stress --scenario {} {}\n",
                   result["failure"].get<std::string>(), scenario.name, flags);
    }
    if (settings.json) {
        const Json report{{"ok", ok},
                          {"seed", settings.seed},
                          {"threads", settings.threads},
                          {"processes", settings.processes},
                          {"scenarios", results}};
        fmt::print("{}\n", report.dump(2));
    } else {
        print_table(results);
    }
    return ok ? 0 : 1;
}

}  // namespace
}  // namespace varena::stress

int main(int count, char** arguments) try {
    using namespace varena::stress;
    std::vector<std::string> names{"all"};
    for (const Scenario& each : scenarios) names.emplace_back(each.name);

    Settings settings;
    CLI::App app{"Loads varena's allocators, and checks every block before it is released.",
                 "varena-stress"};
    app.option_defaults()->always_capture_default();
    app.add_option("--threads", settings.threads, "Threads")->check(CLI::Range(1, 4096));
    app.add_option("--processes", settings.processes, "Processes of two threads, on shared arenas")
        ->check(CLI::Range(1, 500));
    app.add_option("--seconds", settings.seconds, "For all scenarios together")
        ->check(CLI::Range(0.1, 1e8));
    app.add_option("--seed", settings.seed, "Repeats the choices, though not the timing")
        ->default_str("random");
    app.add_option("--scenario", settings.scenarios, "One or more, with commas")
        ->delimiter(',')
        ->check(CLI::IsMember(names))
        ->default_str("all");
    app.add_option("--watchdog", settings.watchdog, "Seconds without progress that count as a hang")
        ->check(CLI::PositiveNumber);
    app.add_flag("--json", settings.json, "Report as JSON");
    app.footer(
        "The scenarios broken, hanging and hoarding use faulty allocators, and must fail.\n"
        "Latency is that of one allocation in eight, with the clock's own cost.");
    try {
        app.parse(count, arguments);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? 0 : 2;
    }
    return run_all(settings);
} catch (const std::exception& error) {
    std::cerr << "varena-stress: " << error.what() << '\n';
    return 1;
}
