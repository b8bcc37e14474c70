#pragma once

#include "shared/format/image.hpp"

namespace varena::detail::shared {

class NameIndex;

/// Who changes the arena: a participant, or a reaper in a dead participant's name. If the process
/// dies, whatever bears this number is finished or undone by the next one to lock the slot.
struct Actor {
    const Image& image;
    NameIndex& names;
    std::size_t id;
};

}  // namespace varena::detail::shared
