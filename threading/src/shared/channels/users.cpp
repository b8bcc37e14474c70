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

void Users::enrol(std::size_t participant) noexcept {
    const Owner owner = owner_for(participant, image_->participant(participant).transitions);
    Word& entry = table_[participant];
    for (UserState seen{entry}; seen.owner(participant) != owner;) {
        if (seen.may_own()) ++header_->doubts;
        if (entry.compare_exchange_strong(seen.bits, UserState::idle(owner).bits)) break;
    }
    owner_ = owner;
    own_ = &entry;
    next_check_ = 0;
}

bool Users::is_this_process_busy() const noexcept {
    const std::uint64_t pid = image_->participant(participant_of(owner())).pid;
    for (std::size_t id = 1; id != table_.end(); ++id) {
        if (UserState{table_[id]}.is_busy() && image_->participant(id).pid == pid) return true;
    }
    return false;
}

bool Users::may_others_leave_anything(bool subscribers) const noexcept {
    const auto may_leave = [&, own = own_.load()](const Word& entry) {
        const UserState user{entry};
        return &entry != own && (subscribers ? user.may_own() : user.is_busy());
    };
    return std::ranges::any_of(table_.words(), may_leave) ||
           header_->doubts != header_->doubts_cleared;
}

bool Users::is_at_rest() const noexcept {
    const std::uint64_t doubts = header_->doubts;
    const auto is_busy = [](const Word& entry) { return UserState{entry}.is_busy(); };
    return doubts == header_->doubts_cleared && std::ranges::none_of(table_.words(), is_busy) &&
           doubts == header_->doubts;
}

bool Users::take_turn(Moment now) {
    image_->file().expect_intact();
    // Less than a tick, since the clock is coarse.
    constexpr auto period = static_cast<Moment>(tick.count() * 3 / 4);
    const Moment due = next_check_.exchange(now + period);
    if (now < due) return false;
    const std::uint64_t checks = header_->checks;
    const bool another_just_did = checks_seen_.exchange(checks) != checks && now < due + period;
    if (!another_just_did) checks_seen_ = ++header_->checks;
    return !another_just_did;
}

void Users::check(const std::function<bool(Deaths&)>& recover) noexcept {
    Deaths deaths{*image_};
    for (std::size_t id = 0; id != table_.end(); ++id) {
        UserState seen{table_[id]};
        if (!seen.may_own() || seen.owner(id) == owner() || !deaths.is_gone(seen.owner(id)))
            continue;
        ++header_->doubts;
        table_[id].compare_exchange_strong(seen.bits, 0);
    }
    const std::uint64_t doubts = header_->doubts;
    if (doubts == header_->doubts_cleared) return;
    const auto recovering = during(UserState::busy);
    Deaths since{*image_};  // Afresh: another process may have struck off a later death.
    if (!recover(since)) ++header_->doubts;
    raise_to(header_->doubts_cleared, doubts);
}

}  // namespace varena::detail::shared
