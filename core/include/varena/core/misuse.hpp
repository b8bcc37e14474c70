#pragma once

namespace varena {

enum class MisuseKind : unsigned char {
    frame_order,      ///< A frame or a scope ended while a later one was open.
    stale_marker,     ///< A marker from another allocator, or from above the top.
    double_free,      ///< A block was freed twice.
    foreign_pointer,  ///< A pointer that the allocator did not hand out.
    inactive_scope,   ///< An allocation from a scope whose child is open.
    concurrent_use,   ///< A call overlapped one that it must not.
    still_in_use,     ///< An object was moved, reset or destroyed while others depend on it.
    read_only,        ///< A change through a read-only opening of a shared arena.
    unread_message,   ///< A queue's message went back unread three times running.
    outlived_memory,  ///< A container lost its block to an inner frame, or its `Scratch` has ended.
    no_allocator,     ///< A container on the heap was asked for its allocator.
};

/// A bug in the calling program.
struct Misuse {
    MisuseKind kind;
    const char* allocator;  ///< The name of the type that noticed.
    const char* cause;
    const void* pointer;  ///< The block or the object concerned.
};

/// Must not throw. If it returns, a call that can be refused changes nothing.
using MisuseHandler = void (*)(const Misuse&);

/// Replaces the handler for the whole process, and returns the previous one. Null restores the
/// default, which prints the cause and aborts.
MisuseHandler set_misuse_handler(MisuseHandler handler) noexcept;

/// Whether the library was built with `VARENA_CHECKED`.
bool checked_build() noexcept;

namespace detail {

/// Without a `cause`, it gives the kind's usual one.
[[gnu::cold]] void misuse(MisuseKind kind, const char* allocator, const void* pointer,
                          const char* cause = nullptr) noexcept;

}  // namespace detail
}  // namespace varena
