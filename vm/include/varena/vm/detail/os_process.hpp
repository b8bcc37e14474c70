#pragma once

#include <array>
#include <cstdint>

/// What varena asks about its own process.
namespace varena::detail::os {

std::uint32_t process_id() noexcept;

/// A random number that tells the calling thread from all others that ever were, also after a fork
/// and across PID namespaces. It is not 0.
std::uint64_t thread_token() noexcept;

/// The first bytes of the program's name, padded with NULs.
std::array<char, 16> command_name() noexcept;

bool output_is_terminal() noexcept;

}  // namespace varena::detail::os
