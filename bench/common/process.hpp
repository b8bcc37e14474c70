#pragma once

#include <cerrno>
#include <concepts>
#include <csignal>
#include <cstdio>
#include <new>
#include <system_error>
#include <utility>

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

namespace varena::bench {

/// A `T` that forked children share.
template <std::default_initializable T>
class Shared {
public:
    Shared() {
        void* memory =
            mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) throw std::bad_alloc{};
        value_ = new (memory) T{};
    }
    Shared(const Shared&) = delete;
    Shared& operator=(const Shared&) = delete;
    ~Shared() { munmap(value_, sizeof(T)); }

    T& operator*() const noexcept { return *value_; }
    T* operator->() const noexcept { return value_; }

private:
    T* value_;
};

/// Forks a child that runs `body`, and dies with its parent.
template <std::invocable Body>
pid_t start_process(Body body) {  // NOLINT(performance-unnecessary-value-param): it may be mutable.
    std::fflush(nullptr);
    const pid_t parent = getpid();
    const pid_t pid = fork();
    if (pid < 0) throw std::system_error(errno, std::generic_category(), "fork");
    if (pid != 0) return pid;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
        if (getppid() == parent) body();
    } catch (const std::exception& error) {
        std::fprintf(stderr, "%s\n", error.what());
        _exit(1);
    }
    _exit(0);
}

/// Such a child, which is sent `signal` and waited for when this ends.
class Background {
public:
    template <std::invocable Body>
    Background(int signal, Body body) : signal_(signal), pid_(start_process(std::move(body))) {}
    Background(const Background&) = delete;
    Background& operator=(const Background&) = delete;
    ~Background() {
        kill(pid_, signal_);
        waitpid(pid_, nullptr, 0);
    }

private:
    int signal_;
    pid_t pid_;
};

}  // namespace varena::bench
