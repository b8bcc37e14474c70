#pragma once

#include <functional>
#include <span>

#include "kernel.hpp"

namespace varena::test {

/// A child that runs one action an instruction at a time.
class Stepper {
public:
    using Action = std::function<void()>;
    using Trace = std::function<void(Action)>;
    using Body = std::function<void(const Trace&)>;

    /// The child runs `body`, which passes the action to the function that it is given. This
    /// returns when the child stands just before the action.
    explicit Stepper(const Body& body);

    /// False if the action has ended.
    bool step();

    /// Of the next instruction. 0 where that is not known.
    [[nodiscard]] std::uintptr_t address() const;

    /// The same as `steps` steps, but with a breakpoint for most of the way. `path` has the address
    /// after each number of steps, from an earlier run.
    void advance(std::size_t steps, std::span<const std::uintptr_t> path);

    /// Whether the last step was a system call. Always true where that is not known.
    [[nodiscard]] bool made_system_call() const;

    /// Lets the child run to its end, and returns whether its expectations held.
    [[nodiscard]] bool finish();
    void kill() { child_.kill(); }

private:
    int resume(bool one_step);
    void run_to(std::uintptr_t target);

    Child child_;
    bool ended_ = false;
};

/// How many instructions the action of `body` takes.
std::size_t instructions_of(const Stepper::Body& body);

/// Keeps this process and its children on one processor, where a step is several times faster.
void stay_on_this_cpu();

}  // namespace varena::test
