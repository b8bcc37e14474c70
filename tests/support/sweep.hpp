#pragma once

#include <map>
#include <random>
#include <set>

#include "helpers.hpp"
#include "stepper.hpp"

/// Interrupts a process in the middle of an operation: once by killing it, and once by stopping it
/// while a rival works on the same things. By default that happens after each instruction that
/// changed the arena or entered the kernel, and at a seeded sample of the others. In short
/// operations it happens at every instruction.
///
/// With VARENA_SWEEP=all the process is also stopped at every instruction of its path, the first
/// two times that it gets there. A kill at those would leave what a kill at the last change did.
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

struct Interruption {
    std::size_t steps;
    bool kill;
    friend auto operator<=>(const Interruption&, const Interruption&) = default;
};

/// It records the addresses in `path`.
template <SweptScene Scene>
std::set<Interruption> choose_interruptions(const OperationOn<Scene>& operation,
                                            std::vector<std::uintptr_t>& path) {
    const char* setting = std::getenv("VARENA_SWEEP");
    const bool all = setting != nullptr && std::string_view{setting} == "all";
    Scene scene;
    Stepper victim = operation.start(scene);
    std::set<Interruption> chosen;
    const auto kill_and_stop = [&](std::size_t at) { chosen.insert({{at, true}, {at, false}}); };
    kill_and_stop(0);
    std::vector<std::byte> before = scene.snapshot();
    std::map<std::uintptr_t, std::size_t> visits;
    std::size_t steps = 0;
    path = {victim.address()};
    while (victim.step()) {
        ++steps;
        path.push_back(victim.address());
        const bool changed = std::exchange(before, scene.snapshot()) != before;
        // The step before a write matters to a rival: the victim has decided, but not yet acted.
        if (changed) kill_and_stop(steps - 1);
        if (changed || victim.made_system_call()) kill_and_stop(steps);
        if (all && ++visits[path.back()] <= 2) chosen.insert({steps, false});
    }
    std::mt19937 random{1};
    for (int sample = 0; sample != 20; ++sample) kill_and_stop(random() % steps);
    for (std::size_t at = 0; steps < 400 && at != steps; ++at) kill_and_stop(at);
    std::cout << operation.name << ": " << chosen.size() << " interruptions in " << steps + 1
              << " instructions\n";
    return chosen;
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
    const std::set<Interruption> chosen = choose_interruptions(operation, path);
    std::size_t hits = 0;
    EXPECT_GT(chosen.size(), 20);
    for (const auto [steps, kill] : chosen) {
        SCOPED_TRACE((kill ? "killed at step " : "stopped at step ") + std::to_string(steps));
        Scene scene;
        Stepper victim = operation.start(scene);
        victim.advance(steps, path);
        hits += victim.address() == path[steps] ? 1U : 0U;
        if (kill) victim.kill();
        scene.rival();
        EXPECT_TRUE(kill || victim.finish());
        scene.expect_nothing_leaked(kill);
        if (testing::Test::HasFailure()) return;
    }
    // Runs differ a little, inside malloc and with the lengths of names.
    std::cout << hits << " of those hit their address\n";
    EXPECT_GT(hits, chosen.size() / 2);
}

}  // namespace varena::test
