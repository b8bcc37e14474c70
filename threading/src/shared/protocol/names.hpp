#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "shared/protocol/actor.hpp"
#include "shared/protocol/bell.hpp"
#include "shared/protocol/name_index.hpp"

/// Changing the published names. A change fills a record and a directory that nobody reads, and
/// then swaps the header's word. So it is atomic, waits for no other process, and leaves only a
/// claim to clean up. A reader starts over if the word has changed, so `list_names` can be stalled
/// by changes that never pause.
namespace varena::detail::shared {

struct Published {
    std::string name;
    Binding binding;
    bool intact;  ///< Whether the name agrees with its hash.
};

/// Throws `std::invalid_argument` unless a region can have this name.
void check_region_name(std::string_view name);

enum class Listing : bool { all, channels };

/// Sorted.
std::vector<Published> list_names(const Image& image, Listing listing = Listing::all);

/// What a name must show for a change to go through.
struct Expectation {
    static Expectation always() noexcept { return {false, std::nullopt}; }
    static Expectation absent() noexcept { return {true, std::nullopt}; }
    static Expectation shows(Binding binding) noexcept { return {true, binding}; }

    bool applies;
    std::optional<Binding> binding;
    bool may_replace_channel = false;
    bool is_weak =
        false;  ///< The new name does not keep its region, a channel's, but goes with it.
};

struct Rebinding {
    enum Outcome : unsigned char {
        done,
        lost,     ///< The name does not show what was expected.
        channel,  ///< It shows a channel, which may not be replaced.
        no_room,  ///< The reason is recorded.
    };

    Outcome outcome;
    std::optional<Binding> previous;  ///< What was replaced. Its region may have to end.
};

/// Sets a name, or removes it.
Rebinding rebind(const Actor& actor, const Key& key, std::optional<Binding> binding,
                 const Expectation& condition = Expectation::always()) noexcept;

/// It rings when this name, or one of some others, has been set.
Bell bell_for(const Image& image, const Key& key) noexcept;

/// Frees the record that a dead participant was writing.
void drop_name_claims(const Actor& actor) noexcept;

}  // namespace varena::detail::shared
