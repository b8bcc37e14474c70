#include <array>
#include <bit>
#include <cstdio>

#include <varena/core/detail/text.hpp>

namespace varena::detail {
namespace {

bool is_harmless(char32_t code) noexcept {
    const auto within = [code](char32_t low, char32_t high) { return code >= low && code <= high; };
    return !(code < 0x20 || within(0x7F, 0x9F) || code == 0x61C || within(0x200E, 0x200F) ||
             within(0x2028, 0x202E) || within(0x2066, 0x2069) || within(0xD800, 0xDFFF) ||
             code > 0x10FFFF);
}

// The length of the harmless character that `bytes` starts with, or 0.
std::size_t harmless_prefix(std::string_view bytes) noexcept {
    const auto lead = static_cast<unsigned char>(bytes[0]);
    const auto length = static_cast<std::size_t>(std::countl_one(lead));
    if (length == 0) return is_harmless(lead) ? 1 : 0;
    if (length == 1 || length > 4 || length > bytes.size()) return 0;
    char32_t code = lead & (0x7FU >> length);
    for (const char each : bytes.substr(1, length - 1)) {
        const auto byte = static_cast<unsigned char>(each);
        if (byte >> 6U != 2) return 0;
        code = code << 6U | (byte & 0x3FU);
    }
    constexpr std::array<char32_t, 5> shortest{0, 0, 0x80, 0x800, 0x10000};
    return code >= shortest[length] && is_harmless(code) ? length : 0;
}

}  // namespace

std::string printable(std::string_view bytes) {
    std::string text;
    while (!bytes.empty()) {
        const std::size_t length = harmless_prefix(bytes);
        if (length == 0) {
            std::array<char, 8> escape{};
            std::snprintf(escape.data(), escape.size(), "\\x%02x",
                          static_cast<unsigned char>(bytes[0]));
            text += escape.data();
        } else {
            text += bytes[0] == '\\' ? "\\\\" : bytes.substr(0, length);
        }
        bytes.remove_prefix(length == 0 ? 1 : length);
    }
    return text;
}

std::string format_size(std::size_t bytes) {
    if (bytes < 1024) return std::to_string(bytes) + " B";
    constexpr std::array units{"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    std::size_t unit = 0;
    double tenths = static_cast<double>(bytes) * 10 / 1024 + 0.5;
    for (; tenths >= 10240; ++unit) tenths = (tenths - 0.5) / 1024 + 0.5;
    // By hand, because printf would follow the locale's decimal mark.
    const auto whole = static_cast<std::size_t>(tenths);
    return std::to_string(whole / 10) + (whole % 10 != 0 ? "." + std::to_string(whole % 10) : "") +
           " " + units.at(unit);
}

}  // namespace varena::detail
