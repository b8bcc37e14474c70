#pragma once

#include "shared/format/image.hpp"
#include "shared/protocol/bell.hpp"

/// What spares a refusal the search of the whole arena: whether anyone has made room since the last
/// refusal, and whether the hints to free blocks can be trusted.
///
/// A repeated refusal costs a system call for each participant. The first after a free also reads a
/// word for each chunk, and the first after a death all tags. A process that dies between a free
/// and `note_room` is made up for by its reaper's `doubt_hints`.
namespace varena::detail::shared {

/// It rings when room is made after a refusal.
inline Bell room_bell(const Image& image) noexcept { return Bell{image.hints().room_bell}; }

/// Comes after each change that another request may find room by.
inline void note_room(const Image& image) noexcept {
    Word& room = image.hints().room;
    if (std::uint64_t seen = room.load(); seen % 2 != 0) [[unlikely]] {
        room.compare_exchange_strong(seen, seen + 1);
        room_bell(image).ring_for_all();
    }
}

/// Comes before a search. `Hints::room` keeps the result until room is made.
inline std::uint64_t watch_room(const Image& image) noexcept {
    return image.hints().room.fetch_or(1) | 1U;
}

/// For when a block may have been freed without its hint, as by a process that was then killed.
inline void doubt_hints(const Image& image) noexcept { ++image.hints().doubts; }

/// Whether `doubt_hints` was called since the last search of all tags began.
inline bool hints_in_doubt(const Image& image) noexcept {
    return image.hints().doubts != image.hints().doubts_cleared;
}

}  // namespace varena::detail::shared
