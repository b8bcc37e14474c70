#pragma once

#include <system_error>
#include <type_traits>

namespace varena {

/// Why a shared arena or a channel cannot be opened or used: the `code()` of a `std::system_error`.
/// The system's own reasons, such as a missing name or permission, come as `std::errc`.
enum class SharedError : unsigned char {
    foreign = 1,  ///< It is something else.
    truncated,    ///< It is shorter than its header says.
    damaged,      ///< Its header, or a channel's order of messages, is wrong.
    newer,        ///< A later release of varena made it.
    mismatch,     ///< What exists has another option than the caller named.
    closed,       ///< A channel was closed by an earlier use: see the option `reopen`.
    blocked,      ///< A queue is full of messages that are set aside.
};

std::error_code make_error_code(SharedError error) noexcept;

}  // namespace varena

template <>
struct std::is_error_code_enum<varena::SharedError> : std::true_type {};
