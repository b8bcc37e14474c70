#pragma once

#include <system_error>
#include <type_traits>

namespace varena {

/// Why a file cannot be opened as a shared arena, or a name as a channel: the `code()` of a
/// `std::system_error`. The system's own reasons, such as a missing name or permission, come as
/// `std::errc`.
enum class SharedError : unsigned char {
    foreign = 1,  ///< It is something else.
    truncated,    ///< It is shorter than its header says.
    damaged,      ///< Its header is wrong.
    newer,        ///< A later release of varena made it.
};

std::error_code make_error_code(SharedError error) noexcept;

}  // namespace varena

template <>
struct std::is_error_code_enum<varena::SharedError> : std::true_type {};
