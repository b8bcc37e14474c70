#pragma once

#include <array>
#include <cstdint>

/// What varena asks about its own process.
namespace varena::detail::os {

std::uint32_t process_id() noexcept;

/// A random number that differs between processes, also after a fork and across PID namespaces.
std::uint64_t process_token() noexcept;

/// The first bytes of the program's name, padded with NULs.
std::array<char, 16> command_name() noexcept;

bool output_is_terminal() noexcept;

}  // namespace varena::detail::os
