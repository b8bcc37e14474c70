#include "output.hpp"

#include <cerrno>
#include <cstdio>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include <varena/core/detail/text.hpp>

#include "commands.hpp"

namespace varena::cli {

bool is_path(const std::string& name) noexcept { return name.find('/', 1) != std::string::npos; }

std::string checked_name(const std::string& name) {
    return is_path(name) ? detail::os::shared_path(name) : detail::os::shared_name(name);
}

detail::os::SharedFile open_file(const std::string& name, bool writable) {
    return detail::os::SharedFile::open(checked_name(name), writable);
}

std::string quote(std::string_view name) { return '"' + detail::printable(name) + '"'; }

std::string count_of(std::size_t count, std::string_view noun) {
    return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

Json json_text(const std::string& bytes) {
    Json text = bytes;
    const auto dump = [&](Json::error_handler_t invalid) {
        return text.dump(-1, ' ', true, invalid);
    };
    const bool valid = dump(Json::error_handler_t::ignore) == dump(Json::error_handler_t::replace);
    if (!valid) text = detail::printable(bytes);
    return text;
}

void print_json(const Json& value, int indent) {
    fmt::print("{}\n", value.dump(indent, ' ', true));
}

void print_table(const std::vector<std::vector<std::string>>& rows) {
    std::vector<std::size_t> widths(rows.front().size());
    for (const auto& row : rows) {
        for (std::size_t column = 0; column != row.size(); ++column) {
            widths[column] = std::max(widths[column], row[column].size());
        }
    }
    for (const auto& row : rows) {
        for (std::size_t column = 0; column + 1 != row.size(); ++column) {
            fmt::print("{:>{}}  ", row[column], widths[column]);
        }
        fmt::print("{}\n", row.back());
    }
}

void flush_output() {
    if (std::fflush(stdout) == 0 && std::ferror(stdout) == 0) return;
    throw Failure("varena: cannot write to standard output: " +
                  std::generic_category().message(errno) + "\nSend the output somewhere else.");
}

}  // namespace varena::cli
