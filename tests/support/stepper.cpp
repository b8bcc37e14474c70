#include "stepper.hpp"

#include <csignal>
#include <stdexcept>
#include <unordered_map>

#include <sched.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

namespace varena::test {
namespace {

void trace(const Stepper::Action& action) {
    const pid_t self = getpid();
    if (ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) != 0) throw std::runtime_error("no ptrace");
    ::kill(self, SIGSTOP);
    action();
    ::kill(self, SIGSTOP);
}

int stop_signal(pid_t pid) {
    int status = 0;
    waitpid(pid, &status, 0);
    if (!WIFSTOPPED(status)) throw std::runtime_error("the traced child ended early");
    if (WSTOPSIG(status) != SIGSTOP && WSTOPSIG(status) != SIGTRAP) {
        throw std::runtime_error("the traced child got signal " + std::to_string(WSTOPSIG(status)));
    }
    return WSTOPSIG(status);
}

}  // namespace

Stepper::Stepper(const Body& body) : child_([&] { body(trace); }) { stop_signal(child_.pid()); }

int Stepper::resume(bool one_step) {
    ptrace(one_step ? PTRACE_SINGLESTEP : PTRACE_CONT, child_.pid(), nullptr, nullptr);
    return stop_signal(child_.pid());
}

bool Stepper::step() {
    ended_ = ended_ || resume(true) == SIGSTOP;
    return !ended_;
}

#ifdef __x86_64__

namespace {

user_regs_struct registers_of(pid_t pid) {
    user_regs_struct registers{};
    ptrace(PTRACE_GETREGS, pid, nullptr, &registers);
    return registers;
}

}  // namespace

std::uintptr_t Stepper::address() const { return registers_of(child_.pid()).rip; }
bool Stepper::made_system_call() const { return registers_of(child_.pid()).orig_rax != ~0ULL; }

void Stepper::run_to(std::uintptr_t target) {
    const pid_t pid = child_.pid();
    const long code = ptrace(PTRACE_PEEKTEXT, pid, target, nullptr);
    ptrace(PTRACE_POKETEXT, pid, target, (code & ~0xFFL) | 0xCC);
    ended_ = resume(false) == SIGSTOP;
    ptrace(PTRACE_POKETEXT, pid, target, code);
    if (ended_) return;
    user_regs_struct registers = registers_of(pid);
    registers.rip = target;
    ptrace(PTRACE_SETREGS, pid, nullptr, &registers);
}

#else

std::uintptr_t Stepper::address() const { return 0; }
bool Stepper::made_system_call() const { return true; }
void Stepper::run_to(std::uintptr_t /*target*/) {}

#endif

void Stepper::advance(std::size_t steps, std::span<const std::uintptr_t> path) {
    // Each visit to a breakpoint costs about four steps, so aim at the cheapest place before the
    // goal.
    std::unordered_map<std::uintptr_t, std::size_t> visits;
    std::size_t aim = 0;
    std::size_t aim_visits = 0;
    for (std::size_t at = 1; at <= steps && path[at] != 0; ++at) {
        const std::size_t count = ++visits[path[at]];
        if (4 * count + aim < 4 * aim_visits + at) std::tie(aim, aim_visits) = std::pair{at, count};
    }
    for (; aim_visits != 0 && step(); --aim_visits) run_to(path[aim]);
    while (aim++ != steps && step()) {
    }
}

bool Stepper::finish() {
    if (!ended_) resume(false);
    ptrace(PTRACE_DETACH, child_.pid(), nullptr, nullptr);
    return child_.succeeded();
}

std::size_t instructions_of(const Stepper::Body& body) {
    stay_on_this_cpu();
    Stepper stepper{body};
    std::size_t steps = 0;
    while (stepper.step()) ++steps;
    if (!stepper.finish()) throw std::runtime_error("the counted child failed");
    return steps;
}

void stay_on_this_cpu() {
    cpu_set_t set{};
    CPU_SET(static_cast<std::size_t>(sched_getcpu()), &set);
    sched_setaffinity(0, sizeof set, &set);
}

}  // namespace varena::test
