#pragma once

#include <cstddef>
#include <cstdint>

/// Numbers the living threads densely from 1, so that an allocator can keep its per-thread state in
/// a table of its own. A thread holds no pointer to any allocator: either may end first, and the
/// next thread to get a number inherits the state that goes with it.

// The calling thread's number and its shortcut, or zeros. It has a C name for the assembly below.
extern "C" [[gnu::tls_model("initial-exec")]] __thread std::uintptr_t varena_detail_thread[2];

namespace varena::detail {

/// Threads with a lower number always get caches of their own. The pools and the shared arena,
/// which must set room aside for each cache, give the others theirs where that room is plentiful.
inline constexpr std::size_t near_threads = 256;
inline constexpr std::size_t max_threads = std::size_t{1} << 16U;

/// Claims a number if the thread has none. Lock-free. 0 if `max_threads` are alive.
std::size_t thread_index() noexcept;

/// Past the highest number that has ever been claimed.
std::size_t thread_index_end() noexcept;

/// `thread_word` behind a call that the optimiser cannot see through.
std::uintptr_t load_thread_word(std::size_t word) noexcept;

/// A suspended task can resume on another thread, and compilers keep the address of a
/// thread_local across calls. The volatile assembly makes them read the thread pointer afresh.
template <std::size_t Word>
    requires(Word < 2)
[[gnu::always_inline]] inline std::uintptr_t thread_word() noexcept {
    std::uintptr_t offset = 0;
    std::uintptr_t value = 0;
#if defined(__x86_64__)
    asm("{movq varena_detail_thread@gottpoff(%%rip), %0"
        "|mov %0, qword ptr [rip + varena_detail_thread@gottpoff]}"
        : "=r"(offset));
    asm volatile("{movq %%fs:%c2(%1), %0|mov %0, qword ptr fs:[%1 + %c2]}"
                 : "=r"(value)
                 : "r"(offset), "i"(8 * Word));
#elif defined(__aarch64__)
    asm("adrp %0, :gottprel:varena_detail_thread\n\t"
        "ldr %0, [%0, :gottprel_lo12:varena_detail_thread]"
        : "=r"(offset));
    asm volatile("mrs %0, tpidr_el0\n\tldr %0, [%0, %1]" : "=&r"(value) : "r"(offset + 8 * Word));
#else
    value = load_thread_word(Word + offset);
#endif
    return value;
}

/// The thread's number, or 0 if it has none yet.
[[gnu::always_inline]] inline std::size_t known_thread_index() noexcept { return thread_word<0>(); }

/// Spares the default service, which never ends, the look-up of the thread's state. It is null
/// until it is set, and again once the thread has given up its number.
[[gnu::always_inline]] inline void* thread_shortcut() noexcept {
    return reinterpret_cast<void*>(thread_word<1>());
}
void set_thread_shortcut(void* state) noexcept;

/// Holds a number that no living thread has, so that its state can be tidied. It must be returned.
bool try_borrow_thread_index(std::size_t index) noexcept;
void return_thread_index(std::size_t index) noexcept;

}  // namespace varena::detail
