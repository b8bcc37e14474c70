#include <ctime>

// While a victim is stepped, time would pass, and send it another way than in the runs that follow.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" int __real_clock_gettime(clockid_t clock, timespec* time);
extern "C" int __wrap_clock_gettime(clockid_t clock, timespec* time) {
    if (clock != CLOCK_MONOTONIC_COARSE) return __real_clock_gettime(clock, time);
    *time = {.tv_sec = 1000, .tv_nsec = 0};
    return 0;
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)
