#pragma once

#include <functional>

/// What varena needs from the system's threads.
namespace varena::detail::os {

/// Makes every running thread of the process pass a full memory barrier, so that their side of a
/// handshake needs only a compiler barrier. False where the kernel does not allow it.
bool fence_all_threads() noexcept;

/// Runs `action` when the calling thread ends, after its `thread_local` destructors. The process
/// has one such action. It takes no lock.
void at_thread_exit(void (*action)() noexcept) noexcept;

/// Runs `action` with all signals blocked, which a thread that it starts inherits.
void without_signals(const std::function<void()>& action);

/// Registers actions around every later `fork()`. Any may be null.
void at_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) noexcept;

}  // namespace varena::detail::os
