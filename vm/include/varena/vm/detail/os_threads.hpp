#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>

#include <pthread.h>

#include <varena/core/errors.hpp>

/// What varena needs from the system's threads.
namespace varena::detail::os {

/// Makes every running thread of the process pass a full memory barrier, so that their side of a
/// handshake needs only a compiler barrier. False where the kernel does not allow it.
bool fence_all_threads() noexcept;

/// An action that threads run when they end, after their `thread_local` destructors. It takes no
/// lock.
class ThreadExit {
public:
    constexpr explicit ThreadExit(void (*action)(void*)) noexcept : action_(action) {}

    /// Call it early, because glibc arms the first 32 such actions without calling malloc.
    void prepare() noexcept;

    /// For the calling thread. `argument` is not null. Where the system refuses, nothing will run.
    void arm(void* argument) noexcept;

    /// For all threads. A library that is unloaded must not leave its action behind.
    void cancel() noexcept;

private:
    static constexpr unsigned no_key = ~0U;

    void (*action_)(void*);
    std::atomic<unsigned> key_{no_key};
};

/// Sleeps, and is no cancellation point.
void nap(std::chrono::nanoseconds length) noexcept;

/// Sleeps while a word, which processes may share, has this value. It may return early.
void sleep_on(std::atomic<std::uint32_t>& word, std::uint32_t value,
              std::chrono::nanoseconds most) noexcept;

/// Wakes up to `most` who sleep on the word. Returns whether there were any.
bool wake(std::atomic<std::uint32_t>& word, int most) noexcept;

/// Runs `action` with all signals blocked, which a thread that it starts inherits.
void without_signals(const std::function<void()>& action);

/// Registers actions around every later `fork()`. Any may be null. They go when the library that
/// calls this is unloaded, which is why it is a copy in each.
[[gnu::visibility("hidden")]] inline void at_fork(void (*before)(), void (*in_parent)(),
                                                  void (*in_child)()) noexcept {
    if (pthread_atfork(before, in_parent, in_child) != 0) {
        die("varena: no memory to register the handlers for fork()");
    }
}

}  // namespace varena::detail::os
