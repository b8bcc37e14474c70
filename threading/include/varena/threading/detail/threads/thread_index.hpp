#pragma once

#include <cstddef>

#include <varena/threading/detail/threads/thread_words.hpp>

/// Numbers the living threads densely from 1, so that an allocator can keep its per-thread state in
/// a table of its own. A thread holds no pointer to any allocator: either may end first, and the
/// next thread to get a number inherits the state that goes with it.
///
/// A thread may have a number from each copy of varena in the process, but no two have the same.
namespace varena::detail {

/// Threads with a lower number always get caches of their own. The pools and the shared arena,
/// which must set room aside for each cache, give the others theirs where that room is plentiful.
inline constexpr std::size_t near_threads = 256;
inline constexpr std::size_t max_threads = std::size_t{1} << 16U;

/// Claims a number if the thread has none. Lock-free. 0 if `max_threads` are alive.
std::size_t thread_index() noexcept;

/// The same for `ThreadWords::claim_index`. The copy that defines those words lasts as long as they
/// do, so it is the one to take the number back.
[[gnu::visibility("hidden")]] std::size_t claim_thread_index(ThreadWords& words) noexcept;

/// Past the highest number that has ever been claimed.
std::size_t thread_index_end() noexcept;

/// The thread's number, or 0 if it has none yet.
[[gnu::always_inline]] inline std::size_t known_thread_index() noexcept {
    return thread_word<offsetof(ThreadWords, index)>();
}

/// Spares the default service the look-up of the thread's cache. It is null until it is set, and
/// again once the thread has given up its number.
[[gnu::always_inline]] inline void* thread_shortcut() noexcept {
    return reinterpret_cast<void*>(thread_word<offsetof(ThreadWords, shortcut)>());
}

/// Does nothing unless the service is the default one, and `index` the thread's number.
void offer_thread_shortcut(const void* service, std::size_t index, void* cache) noexcept;

/// Holds a number that no living thread has, so that its state can be tidied. It must be returned.
bool try_borrow_thread_index(std::size_t index) noexcept;
void return_thread_index(std::size_t index) noexcept;

}  // namespace varena::detail
