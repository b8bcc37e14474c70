#include "shared/inspect/channels.hpp"

#include <map>

#include "shared/inspect/channel_snapshot.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/protocol/ring.hpp"

namespace varena::detail::shared {
namespace {

class ChannelCounter {
public:
    ChannelCounter(const Image& image, const ChannelSnapshot& snapshot, ChannelUse& use) noexcept
        : image_(image), snapshot_(snapshot), view_(snapshot.view()), use_(use) {}

    void run() {
        use_.kind = view_.kind == ChannelKind::queue ? "queue" : "topic";
        use_.type = snapshot_.type();
        use_.capacity = view_.capacity;
        use_.redeliveries = snapshot_.header().redeliveries;
        use_.closed = view_.counters->closed != 0;
        view_.kind == ChannelKind::queue ? count_slots() : count_subscribers();
        count_senders();
        for (const auto& [owner, user] : users_) use_.users.push_back(user);
    }

private:
    [[nodiscard]] ChannelUser user_for(Owner owner) const noexcept {
        const std::size_t id = participant_of(owner);
        const bool seated = id - 1 < image_.identity().max_participants &&
                            image_.participant(id).taken() &&
                            owner_for(id, image_.participant(id).transitions) == owner;
        return {.seat = seated ? id : 0};
    }
    ChannelUser& user_of(Owner owner) {
        return users_.try_emplace(owner, user_for(owner)).first->second;
    }

    /// 0 for a moment that is not known, or is from another clock.
    [[nodiscard]] Moment time_since(Moment then) const noexcept {
        return then != 0 && then < now_ ? now_ - then : 0;
    }

    void count_slots() {
        for (std::size_t index = 0; index != view_.slots.size(); ++index) {
            const SlotOf<Word>& slot = view_.slots[index];
            const SlotState state{slot.state};
            if (state.phase() == SlotState::held) {
                ++use_.in_flight;
                ChannelUser& user = user_of(state.owner());
                ++user.held;
                user.held_ms = std::max(user.held_ms, time_since(received_at(slot)));
            }
            if (state.phase() == SlotState::set_aside) ++use_.failed;
            if (state.phase() == SlotState::returned ||
                (state.phase() == SlotState::ready &&
                 Ring{view_}.entry_of(index) == Ring<Word>::Entry::made))
                ++use_.depth;
        }
    }

    void count_subscribers() {
        const std::uint64_t end = Ring{view_}.end();
        for (const SubscriberOf<Word>& each : view_.subscribers) {
            const SubscriberState state{each.state};
            if (state.bits == 0) continue;
            ChannelUser& user = use_.users.emplace_back(user_for(state.owner()));
            use_.in_flight += user.held = each.held;
            if (user.held != 0) user.held_ms = time_since(each.last_received);
            if (state.phase() != SubscriberState::reading) continue;
            ++use_.subscribers;
            const std::uint64_t cursor = std::min(end, each.cursor.load());
            user.lag = end - cursor;
            const std::size_t kept =
                end - std::clamp(view_.counters->dropped_below.load(), cursor, end);
            use_.depth = std::max(use_.depth, std::min(kept, view_.capacity));
        }
    }

    void count_senders() {
        for (std::size_t id = 1; id != snapshot_.users().end(); ++id) {
            const UserState state{snapshot_.users()[id]};
            if ((state.awaits_room() || state.awaits_bytes()) &&
                user_for(state.owner(id)).seat != 0)
                user_of(state.owner(id)).waits_for = state.awaits_bytes() ? "memory" : "room";
        }
    }

    const Image& image_;
    const ChannelSnapshot& snapshot_;
    const ChannelView<Word>& view_;
    ChannelUse& use_;
    Moment now_ = os::now();
    std::map<Owner, ChannelUser> users_;  // Holders of a queue's messages, and senders that wait.
};

}  // namespace

std::vector<ChannelUse> list_channels(const Image& image) {
    std::vector<ChannelUse> channels;
    for (Published& each : channels_in(image)) {
        ChannelUse use{.name = std::move(each.name)};
        const ChannelSnapshot snapshot{image, each.binding};
        if (snapshot.status() == ChannelSnapshot::whole) ChannelCounter{image, snapshot, use}.run();
        if (is_live(image, each.binding.region)) channels.push_back(std::move(use));
    }
    return channels;
}

}  // namespace varena::detail::shared
