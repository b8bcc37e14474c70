#pragma once

#include <cstdint>

namespace varena::detail {

/// Milliseconds on a clock that never goes back. None is 0.
using Moment = std::uint64_t;
inline constexpr Moment end_of_time = ~Moment{0};

namespace os {

/// It moves in steps of up to 10 ms, and costs a few nanoseconds and no system call.
Moment now() noexcept;

/// A clock that takes no call on x86-64. A tick is some 5 to 30 microseconds. It wraps, and may
/// also jump.
[[gnu::always_inline]] inline std::uint32_t ticks() noexcept {
#if defined(__x86_64__)
    // Compilers count this as one instruction when they decide what to inline.
    std::uint32_t ticks = 0;
    asm volatile inline("rdtsc\n\t{shrd $15, %%edx, %%eax|shrd eax, edx, 15}"
                        : "=a"(ticks)
                        :
                        : "edx", "cc");
    return ticks;
#else
    return static_cast<std::uint32_t>(now() * 64);
#endif
}

}  // namespace os
}  // namespace varena::detail
