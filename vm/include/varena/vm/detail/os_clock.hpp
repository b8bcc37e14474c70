#pragma once

#include <cstdint>

namespace varena::detail {

/// Milliseconds on a clock that never goes back. None is 0.
using Moment = std::uint64_t;
inline constexpr Moment end_of_time = ~Moment{0};

namespace os {

/// It moves in steps of up to 10 ms, and costs a few nanoseconds and no system call.
Moment now() noexcept;

}  // namespace os
}  // namespace varena::detail
