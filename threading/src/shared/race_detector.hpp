#pragma once

#include "shared/format/image.hpp"

#if defined(__SANITIZE_THREAD__)
#define VARENA_THREAD_SANITIZER
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define VARENA_THREAD_SANITIZER
#endif
#endif

#ifdef VARENA_THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>
#endif

/// ThreadSanitizer sees one process. Where one thread gives up memory, another process uses it, and
/// a second thread gets it from there, it would miss the order and report a race. So it is told
/// that what comes in follows all that has gone out. An arena that only this opening has ever used
/// needs no such help, and is checked exactly.
namespace varena::detail::shared::race_detector {

#ifdef VARENA_THREAD_SANITIZER

/// Comes before a write by which memory may pass to another process.
inline void going_out(const Image& image) noexcept { __tsan_release(image.base()); }

/// Comes after the read by which memory may have come from one.
inline void coming_in(const Image& image) noexcept {
    std::uint64_t transitions = 0;
    for (std::size_t id = 1; id <= image.identity().max_participants && transitions < 2; ++id)
        transitions += image.participant(id).transitions.load(std::memory_order_relaxed);
    if (transitions >= 2) __tsan_acquire(image.base());
}

#else

inline void going_out(const Image& /*image*/) noexcept {}
inline void coming_in(const Image& /*image*/) noexcept {}

#endif

}  // namespace varena::detail::shared::race_detector
