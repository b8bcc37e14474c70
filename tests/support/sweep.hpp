#pragma once

#include <random>

#include "helpers.hpp"
#include "stepper.hpp"

/// Interrupts a process in the middle of an operation: once by killing it, and once by stopping it
/// while a rival works on the same things. By default that happens after each instruction that
/// changed the arena or entered the kernel, and at a seeded sample of the others. In short
/// operations, and with VARENA_SWEEP=all, it happens at every instruction.
namespace varena::test {

using Traced = std::function<void(Stepper::Action)>;

template <class S>
concept SweptScene = std::default_initializable<S> && requires(S& scene, bool killed) {
    { scene.snapshot() } -> std::same_as<std::vector<std::byte>>;
    scene.rival();
    scene.expect_nothing_leaked(killed);
};

template <SweptScene Scene>
struct OperationOn {
    const char* name;
    void (*victim)(Scene&, const Traced&);

    Stepper start(Scene& scene) const {
        return Stepper{[&](const Traced& traced) { victim(scene, traced); }};
    }

    // NOLINTNEXTLINE(readability-identifier-naming): GoogleTest looks for this name.
    friend void PrintTo(const OperationOn& operation, std::ostream* out) { *out << operation.name; }
};

/// The numbers of steps after which to interrupt. It records the addresses in `path`.
template <SweptScene Scene>
std::vector<std::size_t> choose_points(const OperationOn<Scene>& operation,
                                       std::vector<std::uintptr_t>& path) {
    const char* setting = std::getenv("VARENA_SWEEP");
    const bool all = setting != nullptr && std::string_view{setting} == "all";
    Scene scene;
    Stepper victim = operation.start(scene);
    std::vector<std::size_t> points{0};
    std::vector<std::byte> before = scene.snapshot();
    std::size_t steps = 0;
    path = {victim.address()};
    while (victim.step()) {
        ++steps;
        path.push_back(victim.address());
        const bool changed = std::exchange(before, scene.snapshot()) != before;
        // The step before a write matters to a rival: the victim has decided, but not yet acted.
        if (changed) points.push_back(steps - 1);
        if (all || changed || victim.made_system_call()) points.push_back(steps);
    }
    std::mt19937 random{1};
    for (int sample = 0; sample != 20; ++sample) points.push_back(random() % steps);
    for (std::size_t point = 0; steps < 400 && point != steps; ++point) points.push_back(point);
    std::ranges::sort(points);
    points.erase(std::ranges::unique(points).begin(), points.end());
    std::cout << operation.name << ": " << points.size() << " points of " << steps + 1 << '\n';
    return points;
}

/// Victims inherit what this process has done once, such as binding symbols. Without a rehearsal,
/// the recorded one would take another path than all that follow it.
template <SweptScene Scene>
void rehearse(const OperationOn<Scene>& operation) {
    Scene scene;
    Stepper victim = operation.start(scene);
    scene.rival();
    EXPECT_TRUE(victim.finish());
    scene.expect_nothing_leaked(false);
}

template <SweptScene Scene>
void sweep(const OperationOn<Scene>& operation) {
    stay_on_this_cpu();
    rehearse(operation);
    std::vector<std::uintptr_t> path;
    const std::vector<std::size_t> points = choose_points(operation, path);
    std::size_t hits = 0;
    EXPECT_GT(points.size(), 10);
    for (const std::size_t point : points) {
        for (const bool kill : {true, false}) {
            SCOPED_TRACE((kill ? "killed at step " : "stopped at step ") + std::to_string(point));
            Scene scene;
            Stepper victim = operation.start(scene);
            victim.advance(point, path);
            hits += victim.address() == path[point] ? 1U : 0U;
            if (kill) victim.kill();
            scene.rival();
            EXPECT_TRUE(kill || victim.finish());
            scene.expect_nothing_leaked(kill);
            if (testing::Test::HasFailure()) return;
        }
    }
    // Runs differ a little, inside malloc and with the lengths of names.
    std::cout << hits << " of " << 2 * points.size() << " interruptions hit their address\n";
    EXPECT_GT(hits, points.size());
}

}  // namespace varena::test
