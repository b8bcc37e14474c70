#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "shared/format/image.hpp"

/// The published names. A directory is a set of records, and one word of the header says which
/// directory is current. A change fills a record and a directory that nobody reads, and then swaps
/// that word. So it is atomic, waits for nobody, and leaves only a claim to clean up.
namespace varena::detail::shared {

struct Binding {
    RegionId region;
    std::size_t root = 0;

    friend bool operator==(const Binding&, const Binding&) = default;
};

struct Published {
    std::string name;
    Binding binding;
    bool intact;  ///< Whether the name agrees with its hash.
};

/// Throws `std::invalid_argument` unless a region can have this name.
void check_region_name(std::string_view name);

/// The result of `read(directory)` from a time when the names did not change.
template <std::invocable<std::span<Word>> Read>
auto read_names(const Image& image, Read read) {
    while (true) {
        const std::uint64_t current = image.header().directory.load();
        auto result = read(image.directory(current & 0xFFFF));
        if (image.header().directory.load() == current) return result;
    }
}

std::optional<Binding> look_up(const Image& image, std::string_view name) noexcept;
bool has_name(const Image& image, RegionId region) noexcept;
std::vector<Published> list_names(const Image& image);

struct Rebinding {
    bool done;  ///< False if there is no room for a new name. The reason is recorded.
    std::optional<Binding> previous;
};

/// Sets a name, or removes it. A participant makes one such call at a time.
Rebinding rebind(const Actor& actor, std::string_view name,
                 std::optional<Binding> binding) noexcept;

/// Frees the record that a dead participant was writing.
void drop_name_claims(const Actor& actor) noexcept;

}  // namespace varena::detail::shared
