#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace varena::detail {

/// Valid UTF-8 that is safe on a terminal. Invalid bytes, control characters and the marks that
/// reorder text become `\xNN`, and a backslash becomes two, so that no two names look the same.
std::string printable(std::string_view bytes);

/// As in "1.5 MiB".
std::string format_size(std::size_t bytes);

}  // namespace varena::detail
