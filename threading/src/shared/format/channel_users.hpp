#pragma once

#include <span>

#include "shared/format/layout.hpp"

/// The part of a channel's stored format that tells of its users: see channel_layout.hpp.
namespace varena::detail::shared {

/// A participant, and which of those that have had its slot: its arrivals << 11 | its number.
enum class Owner : std::uint32_t { nobody };  // NOLINT(performance-enum-size)

inline Owner owner_for(std::size_t participant, std::uint64_t transitions) noexcept {
    return static_cast<Owner>((transitions / 2 & 0xFFFF) << 11U | participant);
}
inline std::size_t participant_of(Owner owner) noexcept {
    return static_cast<std::size_t>(owner) & 0x7FF;
}

/// What one participant is doing in a channel: its owner's 16 bits of arrivals, and four counts.
struct UserState {
    /// What one more of each adds to the word.
    enum Activity : std::uint64_t {
        subscribed = std::uint64_t{1} << 16U,
        busy = std::uint64_t{1} << 27U,  ///< A send or a recovery under way, or a job held.
        awaiting_room = std::uint64_t{1} << 50U,
        awaiting_bytes = std::uint64_t{1} << 57U,
    };

    std::uint64_t bits;

    static UserState idle(Owner owner) noexcept {
        return {static_cast<std::uint64_t>(owner) >> 11U};
    }
    [[nodiscard]] Owner owner(std::size_t participant) const noexcept {
        return static_cast<Owner>(bits % subscribed << 11U | participant);
    }
    [[nodiscard]] bool is_busy() const noexcept { return bits % awaiting_room >= busy; }
    [[nodiscard]] bool may_own() const noexcept { return bits % awaiting_room >= subscribed; }
    [[nodiscard]] bool awaits_room() const noexcept {
        return bits % awaiting_bytes >= awaiting_room;
    }
    [[nodiscard]] bool awaits_bytes() const noexcept { return bits >= awaiting_bytes; }
};

/// A `UserState` for each participant. Neighbours lie 16 words apart, and so share no cache line.
class UserTable {
public:
    explicit UserTable(std::span<Word> words) noexcept : words_(words) {}

    /// Past the last participant.
    [[nodiscard]] std::size_t end() const noexcept { return words_.size(); }

    Word& operator[](std::size_t participant) const noexcept {
        const std::size_t rows = words_.size() / 16;
        return words_[participant < rows * 16 ? participant % rows * 16 + participant / rows
                                              : participant];
    }

    /// In no order of participants.
    [[nodiscard]] std::span<Word> words() const noexcept { return words_; }

private:
    std::span<Word> words_;
};

}  // namespace varena::detail::shared
