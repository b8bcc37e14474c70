#pragma once

#include <cstddef>
#include <cstdint>

namespace varena::detail {

/// All that a thread keeps for itself. The copies of varena in a process may or may not share this
/// one symbol, so whatever must go together with it is reached through it.
struct ThreadWords {
    std::size_t index;  ///< The thread's number, or 0.
    void* shortcut;     ///< The thread's cache of the default service, or null.
    void* default_service;
    std::size_t (*claim_index)(ThreadWords&) noexcept;
};

/// A word behind a call that the optimiser cannot see through.
std::uintptr_t load_thread_word(std::size_t offset) noexcept;

#if defined(__x86_64__)
/// Calls a TLS descriptor, which gives the distance from the thread pointer.
std::intptr_t call_descriptor(std::intptr_t descriptor) noexcept;
#endif

/// A suspended task can resume on another thread, and compilers keep the address of a
/// thread_local across calls. The volatile assembly makes them read the thread pointer afresh.
///
/// Code for a shared library uses a TLS descriptor. Initial-exec would force all of a plugin's
/// thread-locals into the loader's small static reserve.
///
/// With `Quickly` it gives 0 rather than call that descriptor, which spares the caller a stack
/// frame.
template <std::size_t Offset, bool Quickly = false>
    requires(Offset < sizeof(ThreadWords))
[[gnu::always_inline]] inline std::uintptr_t thread_word() noexcept {
    std::uintptr_t value = 0;
#if defined(__x86_64__)
    std::intptr_t distance = 0;
#if defined(__PIC__) && !defined(__PIE__)
    // In a program, the linker puts the distance here, which is negative. Else it is a descriptor,
    // whose second word is the distance if the library got static room, and else a pointer.
    asm("{leaq varena_detail_thread@tlsdesc(%%rip), %0|lea %0, varena_detail_thread@tlsdesc[rip]}"
        : "=a"(distance));
    if (distance >= 0) [[unlikely]] {
        const std::intptr_t descriptor = distance;
        distance = reinterpret_cast<const std::intptr_t*>(descriptor)[1];
        if (distance >= 0) [[unlikely]] {
            if (Quickly) return 0;
            distance = call_descriptor(descriptor);
        }
    }
#else
    asm("{movq varena_detail_thread@gottpoff(%%rip), %0"
        "|mov %0, qword ptr [rip + varena_detail_thread@gottpoff]}"
        : "=r"(distance));
#endif
    asm volatile("{movq %%fs:%c2(%1), %0|mov %0, qword ptr fs:[%1 + %c2]}"
                 : "=r"(value)
                 : "r"(distance), "i"(Offset));
#elif defined(__aarch64__) && (!defined(__PIC__) || defined(__PIE__))
    std::uintptr_t distance = 0;
    asm("adrp %0, :gottprel:varena_detail_thread\n\t"
        "ldr %0, [%0, :gottprel_lo12:varena_detail_thread]"
        : "=r"(distance));
    asm volatile("mrs %0, tpidr_el0\n\tldr %0, [%0, %1]" : "=&r"(value) : "r"(distance + Offset));
#else
    value = load_thread_word(Offset);
#endif
    return value;
}

}  // namespace varena::detail

// It has a C name for the assembly above, and is defined with the default service.
extern "C" __thread varena::detail::ThreadWords varena_detail_thread;
