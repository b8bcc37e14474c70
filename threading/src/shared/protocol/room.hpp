#pragma once

#include "shared/format/image.hpp"

/// What spares a refusal the search of the whole arena: whether anyone has made room since the last
/// one, and whether the hints to free blocks can be trusted.
namespace varena::detail::shared {

/// Comes after each change that another request may find room by.
inline void note_room(const Image& image) noexcept {
    Word& room = image.hints().room;
    if (std::uint64_t seen = room.load(); seen % 2 != 0) [[unlikely]]
        room.compare_exchange_strong(seen, seen + 1);
}

/// Comes before a search. `Hints::room` keeps the result until room is made.
inline std::uint64_t watch_room(const Image& image) noexcept {
    return image.hints().room.fetch_or(1) | 1U;
}

/// Raises a participant's `transitions`, for itself.
void come_or_go(const Image& image, std::size_t participant) noexcept;

/// Whether a hint may be missing: a participant has died since all tags were last searched, or one
/// of release 1.0 was or is there.
bool hints_in_doubt(const Image& image) noexcept;

/// These two go around a search of all tags.
std::uint64_t begin_clearing_doubts(const Image& image) noexcept;
void end_clearing_doubts(const Image& image, std::uint64_t doubts) noexcept;

}  // namespace varena::detail::shared
