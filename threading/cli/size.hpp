#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace varena::cli {

/// Reads "4096", "64k", "64 MiB" or "1.5gb". Throws `std::invalid_argument`.
std::size_t parse_size(std::string_view text);

/// Makes one argument of a size that was typed as two, as in `--capacity 64 MiB`.
void join_units(std::vector<std::string>& arguments, std::string_view option);

}  // namespace varena::cli
