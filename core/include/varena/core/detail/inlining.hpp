#pragma once

#include <type_traits>
#include <utility>

#include <varena/core/detail/address.hpp>

/// Marks a public call whose speed depends on being inlined.
///
/// GCC stops with an error where it cannot inline a function that is forced: in a caller with
/// another `target`, in a class's implicit members under `#pragma GCC target`, and behind a pointer
/// at `-Og`. So forcing a released call would break programs. It is instead so small that GCC
/// inlines it first of all, and leaves the rest to `urge_inline`.
#if defined(__clang__)
#define VARENA_DETAIL_INLINE [[gnu::always_inline]]
#else
#define VARENA_DETAIL_INLINE
#endif

namespace varena::detail {

#if !defined(__clang__)
inline void do_nothing() noexcept {}

/// GCC lifts its limit on size for a call that has both of these to gain: an argument becomes a
/// known constant, and an indirect call a direct one. A clone would lose them. It is hidden, so
/// that each library reads the thread's words of its own copy.
template <auto Member, class... Args, Object Self>
[[gnu::noclone, gnu::visibility("hidden")]] inline auto call_with_gains(Self* self, int constant,
                                                                        void (*function)() noexcept,
                                                                        Args... args) {
    if (__builtin_constant_p(constant)) function();
    return (self->*Member)(std::forward<Args>(args)...);
}
#endif

/// Calls a member that is forced inline. With GCC it stays a call where that is seldom reached, or
/// where inlining has made the file too large.
template <auto Member, class... Args, Object Self>
    requires std::is_member_function_pointer_v<decltype(Member)>
[[gnu::always_inline]] inline auto urge_inline(Self* self, Args... args) {
#if defined(__clang__)
    return (self->*Member)(std::forward<Args>(args)...);
#else
    return call_with_gains<Member, Args...>(self, 0, do_nothing, std::forward<Args>(args)...);
#endif
}

}  // namespace varena::detail
