#pragma once

#include <cstddef>

/// Tells AddressSanitizer, LeakSanitizer and Valgrind which bytes of an arena are in use.
///
/// Only slow paths call these, and the tools are looked for at run time. While `watched()`, every
/// allocator keeps its fast path closed. So no header depends on a compiler flag, and code built
/// with and without a sanitizer can share one allocator.
namespace varena::detail::annotate {

inline constexpr unsigned char new_fill = 0xCD;
inline constexpr unsigned char freed_fill = 0xDD;

/// True in the checked build, and in a process that has AddressSanitizer. It never changes.
[[gnu::const]] bool watched() noexcept;

/// The gap to keep between blocks, so that a tool sees an overrun. 0 when no tool is looking.
std::size_t redzone() noexcept;

/// A block goes to the user.
void allocated(void* block, std::size_t size) noexcept;

/// Blocks come back from the user.
void freed(void* begin, std::size_t size) noexcept;

/// Nobody may touch the range. It is not const, or GCC would want it initialised.
void inaccessible(void* begin, std::size_t size) noexcept;

/// The range is ordinary memory again: metadata, or a buffer that returns to its owner.
void accessible(const void* begin, std::size_t size) noexcept;

/// A mapping comes and goes. In between, the leak checker follows the pointers in it.
void mapped(const void* begin, std::size_t size) noexcept;
void unmapped(const void* begin, std::size_t size) noexcept;

}  // namespace varena::detail::annotate
