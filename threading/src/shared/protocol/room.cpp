#include "shared/protocol/room.hpp"

#include "threads/atomic_bits.hpp"

namespace varena::detail::shared {

void come_or_go(const Image& image, std::size_t participant) noexcept {
    Hints& hints = image.hints();
    Word& transitions = image.participant(participant).transitions;
    if (hints.stamps[participant] != static_cast<std::uint8_t>(transitions)) ++hints.doubts;
    hints.stamps[participant] = static_cast<std::uint8_t>(++transitions);
}

bool hints_in_doubt(const Image& image) noexcept {
    const Hints& hints = image.hints();
    for (std::size_t id = 1; id <= image.identity().max_participants; ++id) {
        if (hints.stamps[id] != static_cast<std::uint8_t>(image.participant(id).transitions))
            return true;
    }
    return hints.doubts != hints.doubts_cleared;
}

std::uint64_t begin_clearing_doubts(const Image& image) noexcept {
    Hints& hints = image.hints();
    for (std::size_t id = 1; id <= image.identity().max_participants; ++id) {
        std::uint8_t stamp = hints.stamps[id];
        const auto transitions = static_cast<std::uint8_t>(image.participant(id).transitions);
        if (stamp == transitions || transitions % 2 != 0) continue;
        ++hints.doubts;
        hints.stamps[id].compare_exchange_strong(stamp, transitions);
    }
    return hints.doubts;
}

void end_clearing_doubts(const Image& image, std::uint64_t doubts) noexcept {
    raise_to(image.hints().doubts_cleared, doubts);
}

}  // namespace varena::detail::shared
