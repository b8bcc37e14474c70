#include "shared/channels/users.hpp"

#include <varena/vm/detail/byte_lock.hpp>

namespace varena::detail::shared {

bool Deaths::is_gone(Owner owner) noexcept {
    const std::size_t id = participant_of(owner);
    if (id - 1 >= image_->identity().max_participants) return true;
    const std::uint64_t transitions = image_->participant(id).transitions;
    if (transitions % 2 == 0 || owner_for(id, transitions) != owner) return true;
    if (asked_[id] != owner) {
        asked_[id] = owner;
        // A lock of two bytes is that of its reaper.
        gone_[id] = os::lock_length(image_->file(), 2 * id) != 1;
    }
    return gone_[id];
}

Owner Users::enrol(std::size_t participant) noexcept {
    const std::uint64_t transitions = image_->participant(participant).transitions;
    Word& entry = table_[participant];
    for (std::uint64_t seen = entry.load(); seen >> 1U != transitions;) {
        if (entry.compare_exchange_weak(seen, transitions << 1U | (seen != 0 ? 1 : 0))) break;
    }
    next_check_ = 0;
    return owner_for(participant, transitions);
}

bool Users::take_turn(Moment now) {
    image_->file().expect_intact();
    // Less than a tick, since the clock is coarse.
    constexpr auto period = static_cast<Moment>(tick.count() * 3 / 4);
    const Moment due = next_check_.exchange(now + period);
    if (now < due) return false;
    const std::uint64_t checks = checks_->load();
    const bool another_just_did = checks_seen_.exchange(checks) != checks && now < due + period;
    if (!another_just_did) checks_seen_ = ++*checks_;
    return !another_just_did;
}

void Users::check(std::size_t own, const std::function<void(Deaths&)>& recover) noexcept {
    Deaths deaths{*image_};
    std::array<std::uint64_t, most_participants + 1> suspects{};
    std::bitset<most_participants + 1> gone;
    bool any = false;
    for (std::size_t id = 1; id != table_.size(); ++id) {
        const std::uint64_t entry = table_[id].load();
        gone[id] = entry != 0 && id != own && deaths.is_gone(owner_for(id, entry >> 1U));
        if (!gone[id] && entry % 2 == 0) continue;
        suspects[id] = entry;
        any = true;
    }
    if (!any) return;
    recover(deaths);
    for (std::size_t id = 1; id != table_.size(); ++id) {
        if (suspects[id] != 0)
            table_[id].compare_exchange_strong(suspects[id], gone[id] ? 0 : suspects[id] - 1);
    }
}

}  // namespace varena::detail::shared
