#pragma once

#include "shared/protocol/names.hpp"

/// A region that waits in a channel has no holder, so it is kept under a name that users do not
/// see. Such a name belongs to the channel's region, and goes when that has ended.
namespace varena::detail::shared {

class KeptName {
public:
    KeptName(RegionId keeper, std::size_t slot) noexcept;

    /// It refers to this object.
    [[nodiscard]] Key key() const noexcept { return Key{text()}; }
    [[nodiscard]] std::string_view text() const noexcept {
        return {reinterpret_cast<const char*>(words_.data()), sizeof words_};
    }

private:
    std::array<std::uint64_t, 4> words_;
};

bool is_kept_name(std::string_view name) noexcept;

/// Removes a name, and ends its region if that was all that kept it.
void drop_name(const Actor& actor, const Key& key) noexcept;

/// Removes the kept names and the weak names of the channels that have ended.
void drop_orphaned_names(const Actor& actor) noexcept;

}  // namespace varena::detail::shared
