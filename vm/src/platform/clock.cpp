#include <ctime>

#include <varena/vm/detail/os_clock.hpp>

namespace varena::detail::os {

Moment now() noexcept {
    timespec time{};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
    return static_cast<Moment>(time.tv_sec) * 1000 + static_cast<Moment>(time.tv_nsec) / 1'000'000 +
           1;
}

}  // namespace varena::detail::os
