#include "shared/channels/topic.hpp"

#include <varena/threading/shared_topic.hpp>
#include <varena/vm/detail/os_process.hpp>

namespace varena::detail::shared {

Topic::Topic(OpenedChannel opened) : Channel(std::move(opened), SharedTopic::name) {}

bool Topic::has_ended() const noexcept {
    Word& closed = view().counters->closed;
    if (closed == 1 && users().is_at_rest()) {
        closed = 2;
        wake_all();
    }
    return closed > 1;
}

Stage Topic::stage() noexcept {
    if (!is_closed()) return Stage::open;
    return has_ended() && !protocol_.has_any_unread() ? Stage::finished : Stage::draining;
}

bool Topic::may_free_bytes() noexcept {
    const std::uint64_t history = protocol_.retention().history_start();
    const auto is_held_by_this_thread = [&](const SlotOf<Word>& slot) {
        for (std::size_t index = 0;
             const SubscriberOf<Word>& each : protocol_.retention().subscribers()) {
            if (each.last_reader == os::thread_token() &&
                protocol_.retention().has_pinned(index,
                                                 static_cast<std::size_t>(&slot - &slots()[0])))
                return true;
            ++index;
        }
        return false;
    };
    return any_slot(last_with_bytes_, [&](const SlotOf<Word>& slot) {
        return content_of(slot) != Content::bytes &&
               (slot.position < history || SlotState{slot.state}.phase() != SlotState::sent) &&
               !is_held_by_this_thread(slot);
    });
}

bool Topic::drop_until(const std::function<bool()>& suffices) {
    if (view().kind != ChannelKind::topic_that_drops) return false;
    const auto dropping = users().during(UserState::busy);
    const std::uint64_t end = Ring{view()}.end();
    while (protocol_.drop_for_bytes(end, owner(), contents())) {
        if (suffices()) return true;
    }
    return false;
}

// Acquire and release: a sender that goes by the floor comes after the readers that raised it.
template <std::predicate<std::uint64_t&> Action>
bool Topic::with_known_floor(Action action) noexcept {
    const std::uint64_t before = known_floor_.load(std::memory_order_acquire);
    std::uint64_t floor = before;
    const bool result = action(floor);
    if (floor != before) known_floor_.store(floor, released);
    return result;
}

std::optional<std::size_t> Topic::try_claim() {
    begin_call();  // Subscribers look only for dead senders.
    const Ring ring{view()};
    while (true) {
        const std::uint64_t end = ring.end();
        if (!with_known_floor([&](std::uint64_t& floor) { return protocol_.has_room(end, floor); }))
            return std::nullopt;
        std::optional<std::size_t> slot = protocol_.try_claim(owner(), contents());
        if (slot) [[likely]]
            return slot;
        protocol_.retention().free_all_unneeded(owner(), contents());
        static_cast<void>(slots().restore_hints(0, slots().size()));
        // Other senders may use up all that this has freed.
        slot = slots().try_claim(owner());
        if (slot || ring.end() == end) return slot;
    }
}

bool Topic::try_enter(std::size_t slot) noexcept {
    const bool entered = with_known_floor([&](std::uint64_t& floor) {
        return protocol_.try_enter(slot, owner(), contents(), floor);
    });
    if (entered) for_messages().bell().ring_for_all();
    return entered;
}

bool Topic::recover(Deaths& deaths) noexcept {
    const bool whole =
        protocol_.recover(owner(), contents(), [&](Owner each) { return deaths.is_gone(each); });
    view().counters->spare_pins_used = count_spare_pins_used(protocol_);
    return whole;
}

std::size_t count_spare_pins_used(const TopicProtocol<Word>& protocol) noexcept {
    std::size_t used = 0;
    for (const SubscriberOf<Word>& each : protocol.retention().subscribers())
        used += std::max<std::size_t>(each.held, sure_pins) - sure_pins;
    return used;
}

}  // namespace varena::detail::shared
