#pragma once

#include <cstddef>

/// Numbers the living threads densely from 1, so that an allocator can keep its per-thread state in
/// a table of its own. A thread holds no pointer to any allocator: either may end first, and the
/// next thread to get a number inherits the state that goes with it.

// The calling thread's number, or 0. It has a C name for the assembly below.
extern "C" [[gnu::tls_model("initial-exec")]] __thread std::size_t varena_detail_thread;

namespace varena::detail {

/// Threads with a lower number always get caches of their own. The pools and the shared arena,
/// which must set room aside for each cache, give the others theirs where that room is plentiful.
inline constexpr std::size_t near_threads = 256;
inline constexpr std::size_t max_threads = std::size_t{1} << 16U;

/// Claims a number if the thread has none. Lock-free. 0 if `max_threads` are alive.
std::size_t thread_index() noexcept;

/// Past the highest number that has ever been claimed.
std::size_t thread_index_end() noexcept;

/// `known_thread_index` behind a call that the optimiser cannot see through.
std::size_t load_thread_index() noexcept;

/// The thread's number, or 0 if it has none yet.
///
/// A suspended task can resume on another thread, and compilers keep the address of a
/// thread_local across calls. The volatile assembly makes them read the thread pointer afresh.
inline std::size_t known_thread_index() noexcept {
    std::size_t index = 0;
#if defined(__x86_64__)
    asm("{movq varena_detail_thread@gottpoff(%%rip), %0"
        "|mov %0, qword ptr [rip + varena_detail_thread@gottpoff]}"
        : "=r"(index));
    asm volatile("{movq %%fs:(%0), %0|mov %0, qword ptr fs:[%0]}" : "+r"(index));
#elif defined(__aarch64__)
    std::size_t thread = 0;
    asm("adrp %0, :gottprel:varena_detail_thread\n\t"
        "ldr %0, [%0, :gottprel_lo12:varena_detail_thread]"
        : "=r"(index));
    asm volatile("mrs %1, tpidr_el0\n\tldr %0, [%1, %0]" : "+r"(index), "=&r"(thread));
#else
    index = load_thread_index();
#endif
    return index;
}

/// Holds a number that no living thread has, so that its state can be tidied. It must be returned.
bool try_borrow_thread_index(std::size_t index) noexcept;
void return_thread_index(std::size_t index) noexcept;

}  // namespace varena::detail
