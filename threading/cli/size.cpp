#include "size.hpp"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <optional>
#include <stdexcept>

#include "output.hpp"

namespace varena::cli {
namespace {

std::string_view strip(std::string_view text) {
    text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
    return text.substr(0, text.find_last_not_of(" \t\r\n") + 1);
}

/// The power of two that a unit stands for.
std::optional<int> shift_of(std::string_view typed) {
    std::string unit{strip(typed)};
    for (char& each : unit)
        each = static_cast<char>(std::tolower(static_cast<unsigned char>(each)));
    if (unit.empty() || unit == "b" || unit == "bytes") return 0;
    const std::size_t prefix = std::string_view{"kmgt"}.find(unit.front());
    unit.erase(0, 1);
    if (prefix == std::string_view::npos ||
        !(unit.empty() || unit == "i" || unit == "b" || unit == "ib")) {
        return std::nullopt;
    }
    return 10 * (static_cast<int>(prefix) + 1);
}

}  // namespace

std::size_t parse_size(std::string_view text) {
    const std::string_view bare = strip(text);
    const char* last = bare.end();
    double number = 0;
    const auto [end, error] = std::from_chars(bare.begin(), last, number, std::chars_format::fixed);
    const std::optional<int> shift = shift_of({end, last});
    const double bytes = std::ldexp(number, shift.value_or(0));
    if (error != std::errc{} || !shift || !(bytes >= 0 && bytes < 0x1p63) ||
        (*shift == 0 && bytes != std::floor(bytes))) {
        throw std::invalid_argument("varena: " + quote(text) +
                                    " is not a size such as 4096, 64k, 64 MiB or 1.5gb");
    }
    return static_cast<std::size_t>(std::ceil(bytes));
}

void join_units(std::vector<std::string>& arguments, std::string_view option) {
    const auto at = std::ranges::find(arguments, option);
    if (arguments.end() - at < 3 || at[1].find_first_not_of("0123456789.") != std::string::npos)
        return;
    // A single letter is more likely the arena's name.
    if (at[2].size() < 2 || !shift_of(at[2])) return;
    at[1] += at[2];
    arguments.erase(at + 2);
}

}  // namespace varena::cli
