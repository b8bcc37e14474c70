#pragma once

#include <string>
#include <string_view>
#include <vector>

#include <nlohmann/json_fwd.hpp>

#include <varena/vm/detail/shared_names.hpp>

#include "shared/format/image.hpp"

/// What the subcommands share: opening an arena, and printing what users named.
namespace varena::cli {

using Json = nlohmann::ordered_json;

/// An argument with a slash after its first character is a path, and any other a name.
bool is_path(const std::string& name) noexcept;
std::string checked_name(const std::string& name);
detail::os::SharedFile open_file(const std::string& name, bool writable);

/// In quotes, and safe on a terminal.
std::string quote(std::string_view name);

/// As in "1 block" and "2 blocks".
std::string count_of(std::size_t count, std::string_view noun);

/// Valid UTF-8 as it is, and anything else in the escaped form that the terminal gets.
Json json_text(const std::string& bytes);

/// In ASCII. A negative indent gives one line.
void print_json(const Json& value, int indent = 2);

/// The first row is the heading. The last column, where names go, is not padded.
void print_table(const std::vector<std::vector<std::string>>& rows);

/// Throws if the output could not be written.
void flush_output();

}  // namespace varena::cli
