#include <atomic>
#include <csignal>

#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <varena/core/errors.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::os {
namespace {

using ExitAction = void (*)() noexcept;

constexpr pthread_key_t no_key = ~pthread_key_t{0};
constinit std::atomic<pthread_key_t> exit_key{no_key};

pthread_key_t key() noexcept {
    pthread_key_t current = exit_key.load();
    if (current != no_key) return current;
    pthread_key_t fresh = 0;
    const auto run = [](void* action) { reinterpret_cast<ExitAction>(action)(); };
    if (pthread_key_create(&fresh, run) != 0) return no_key;
    if (exit_key.compare_exchange_strong(current, fresh)) return fresh;
    pthread_key_delete(fresh);
    return current;
}

// Early, because glibc sets the first 32 keys without calling malloc.
[[gnu::constructor(101)]] void create_key() { key(); }

// A library that is unloaded must not leave its destructor behind for threads that live on.
[[gnu::destructor(101)]] void delete_key() {
    if (const pthread_key_t old = exit_key.exchange(no_key); old != no_key) pthread_key_delete(old);
}

bool membarrier(int command) noexcept { return syscall(SYS_membarrier, command, 0, 0) == 0; }

}  // namespace

bool fence_all_threads() noexcept {
    // Registering can take milliseconds, so it waits until a fence is first needed.
    return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) ||
           (membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) &&
            membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED));
}

void at_thread_exit(ExitAction action) noexcept {
    // On failure the thread's number is never reused, which costs one idle cache.
    if (const pthread_key_t current = key(); current != no_key) {
        static_cast<void>(pthread_setspecific(current, reinterpret_cast<void*>(action)));
    }
}

void without_signals(const std::function<void()>& action) {
    sigset_t all{};
    sigset_t before{};
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const Undo restore{[&] { pthread_sigmask(SIG_SETMASK, &before, nullptr); }};
    action();
}

void at_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) noexcept {
    if (pthread_atfork(before, in_parent, in_child) != 0) {
        die("varena: no memory to register the handlers for fork()");
    }
}

}  // namespace varena::detail::os
