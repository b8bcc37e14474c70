#pragma once

/// After a member function whose result is good only while the object lives. Clang then warns where
/// the result of a call on a temporary is kept.
#if __has_cpp_attribute(clang::lifetimebound)
#define VARENA_DETAIL_LIFETIME_BOUND [[clang::lifetimebound]]
#else
#define VARENA_DETAIL_LIFETIME_BOUND
#endif
