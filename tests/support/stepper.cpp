#include "stepper.hpp"

#include <csignal>
#include <stdexcept>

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

Stepper::Stepper(const std::function<void(const std::function<void(Action)>&)>& body)
    : child_([&] { body(trace); }) {
    stop_signal(child_.pid());
}

int Stepper::resume(bool one_step) {
    ptrace(one_step ? PTRACE_SINGLESTEP : PTRACE_CONT, child_.pid(), nullptr, nullptr);
    return stop_signal(child_.pid());
}

bool Stepper::step() {
    ended_ = ended_ || resume(true) == SIGSTOP;
    return !ended_;
}

bool Stepper::made_system_call() const {
#ifdef __x86_64__
    user_regs_struct registers{};
    ptrace(PTRACE_GETREGS, child_.pid(), nullptr, &registers);
    return registers.orig_rax != ~0ULL;
#else
    return true;
#endif
}

bool Stepper::finish() {
    if (!ended_) resume(false);
    ptrace(PTRACE_DETACH, child_.pid(), nullptr, nullptr);
    return child_.succeeded();
}

void stay_on_this_cpu() {
    cpu_set_t set{};
    CPU_SET(static_cast<std::size_t>(sched_getcpu()), &set);
    sched_setaffinity(0, sizeof set, &set);
}

}  // namespace varena::test
