#pragma once

#include <cstddef>

#include <varena/core/literals.hpp>

/// Each plugin that links the static library brings a copy of varena. How the plugins were linked
/// decides which symbols the copies share, so nothing here depends on that.
namespace varena::detail::os {

inline constexpr std::size_t common_size = 16_KiB;

/// Zeros at one address for all copies in the process, until the last is unloaded.
std::byte* common_memory() noexcept;

/// For a library's destructor, with the address of anything in that library: whether `dlclose` runs
/// it. It is false at exit, when other threads may still be at work, and in any doubt.
bool is_being_unloaded(const void* inside) noexcept;

/// The order of the library's own constructors. Destructors run in reverse, after all of a user's.
inline constexpr int first_to_load = 101;
inline constexpr int second_to_load = 102;
inline constexpr int third_to_load = 103;

}  // namespace varena::detail::os
