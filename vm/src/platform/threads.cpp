#include <atomic>
#include <csignal>
#include <thread>

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <varena/core/detail/cancellation.hpp>
#include <varena/core/errors.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::os {
namespace {

bool membarrier(int command) noexcept { return syscall(SYS_membarrier, command, 0, 0) == 0; }

}  // namespace

bool fence_all_threads() noexcept {
    // Registering can take milliseconds, so it waits until a fence is first needed.
    return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) ||
           (membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) &&
            membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED));
}

void ThreadExit::prepare() noexcept {
    unsigned none = no_key;
    pthread_key_t fresh = 0;
    if (key_.load() != none || pthread_key_create(&fresh, action_) != 0) return;
    if (!key_.compare_exchange_strong(none, fresh)) pthread_key_delete(fresh);
}

void ThreadExit::arm(void* argument) noexcept {
    prepare();
    if (const unsigned key = key_.load(); key != no_key) {
        static_cast<void>(pthread_setspecific(key, argument));
    }
}

void ThreadExit::cancel() noexcept {
    if (const unsigned key = key_.exchange(no_key); key != no_key) pthread_key_delete(key);
}

void nap(std::chrono::nanoseconds length) noexcept {
    const NoCancellation uncancelled;
    std::this_thread::sleep_for(length);
}

void sleep_on(std::atomic<std::uint32_t>& word, std::uint32_t value,
              std::chrono::nanoseconds most) noexcept {
    const timespec length{.tv_sec = most.count() / 1'000'000'000,
                          .tv_nsec = most.count() % 1'000'000'000};
    syscall(SYS_futex, &word, FUTEX_WAIT, value, &length, nullptr, 0);
}

bool wake(std::atomic<std::uint32_t>& word, int most) noexcept {
    return syscall(SYS_futex, &word, FUTEX_WAKE, most, nullptr, nullptr, 0) > 0;
}

void without_signals(const std::function<void()>& action) {
    sigset_t all{};
    sigset_t before{};
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const Undo restore{[&] { pthread_sigmask(SIG_SETMASK, &before, nullptr); }};
    action();
}

}  // namespace varena::detail::os
