#pragma once

#include <pthread.h>

namespace varena::detail {

/// While this lives, the calling thread does not act on `pthread_cancel`. glibc does that by
/// unwinding from calls such as `open`, `close`, `fallocate`, `nanosleep` and `fputs`, which ends
/// the process under `noexcept`. So every such call in varena stands behind one of these, and a
/// cancellation stays pending until the program's own next cancellation point.
class NoCancellation {
public:
    NoCancellation() noexcept { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before_); }
    NoCancellation(const NoCancellation&) = delete;
    NoCancellation& operator=(const NoCancellation&) = delete;
    ~NoCancellation() { pthread_setcancelstate(before_, nullptr); }

private:
    int before_ = PTHREAD_CANCEL_ENABLE;
};

}  // namespace varena::detail
