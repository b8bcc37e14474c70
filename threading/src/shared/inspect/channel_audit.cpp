#include <map>
#include <set>

#include <varena/core/detail/text.hpp>

#include "shared/inspect/channel_snapshot.hpp"
#include "shared/inspect/channels.hpp"
#include "shared/protocol/blocks.hpp"
#include "shared/protocol/kept_names.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/protocol/ring.hpp"

namespace varena::detail::shared {
namespace {

/// Each with the word that it hangs on, so that it counts only if a second look finds the same.
using Faults = std::set<std::pair<std::string, std::uint64_t>>;

class ChannelAuditor {
public:
    ChannelAuditor(const Image& image, const Binding& binding)
        : image_(image),
          binding_(binding),
          blocks_(blocks_of_region()),
          snapshot_(image, binding),
          names_(list_names(image)) {}

    Faults run() {
        if (snapshot_.status() == ChannelSnapshot::damaged)
            faults_.emplace("has a garbled header", 0);
        if (snapshot_.status() != ChannelSnapshot::whole) return faults_;
        const ChannelView<Word>& view = snapshot_.view();
        check_slots(view);
        check_ring(view);
        check_counters(view);
        check_subscribers(view);
        return std::move(faults_);
    }

private:
    using Blocks = std::map<std::uint64_t, std::uint64_t>;

    /// For a fault that hangs on two words.
    static std::uint64_t both(std::uint64_t one, std::uint64_t other) noexcept {
        return one * 0x9E37'79B9'7F4A'7C15U ^ other;
    }

    void check_slots(const ChannelView<Word>& view) {
        for (std::size_t index = 0; index != view.slots.size(); ++index) {
            const SlotOf<Word>& slot = view.slots[index];
            if (const char* fault = slot_fault(index))
                faults_.emplace("has a slot " + std::to_string(index) + " that " + fault,
                                slot.state);
            const auto block = blocks_.find(slot.place);
            if (content_of(slot) == Content::block && block != blocks_.end() &&
                (block->second == slot.tag || transit_of(slot) == Transit::renewing))
                blocks_.erase(block);
        }
        for (const auto& [place, tag] : blocks_)
            faults_.emplace("has a block that is in no message", both(place, tag));
    }

    void check_ring(const ChannelView<Word>& view) {
        const Ring ring{view};
        for (std::size_t index = 0; index != view.ring.size(); ++index) {
            const std::uint64_t cell = view.ring[index];
            if ((cell & 0xFF'FFFF) >= view.slots.size())
                faults_.emplace("has a cell that leads to no slot", cell);
            if (!ring.are_in_step(index)) {
                faults_.emplace("has a ring whose cells are out of order",
                                both(cell, view.ring[(index + 1) % view.ring.size()]));
            }
        }
    }

    void check_counters(const ChannelView<Word>& view) {
        const CountersOf<Word>& counters = *view.counters;
        for (const Word* position : {&counters.tail, &counters.head, &counters.dropped_below})
            check_position(*position, "has a counter that is past its last message");
        if (counters.closed > 2 || counters.returns_taken > counters.announced ||
            counters.subscribers_end > view.subscribers.size() ||
            snapshot_.header().doubts_cleared > snapshot_.header().doubts) {
            faults_.emplace("has a garbled counter",
                            both(counters.returns_taken, snapshot_.header().doubts_cleared));
        }
    }

    void check_position(std::uint64_t position, const char* fault) {
        const Ring ring{snapshot_.view()};
        if (position > ring.first() && !ring.is_entered(position - 1))
            faults_.emplace(fault, position);
    }

    void check_subscribers(const ChannelView<Word>& view) {
        for (std::size_t index = 0; index != view.subscribers.size(); ++index) {
            const SubscriberOf<Word>& each = view.subscribers[index];
            const SubscriberState state{each.state};
            if (state.bits == 0) continue;
            if (state.phase() > SubscriberState::aside || !is_participant(state.owner()) ||
                index >= view.counters->subscribers_end)
                faults_.emplace("has a garbled subscriber", state.bits);
            if (state.phase() == SubscriberState::reading)
                check_position(each.cursor, "has a subscriber that is past its last message");
        }
    }

    [[nodiscard]] bool is_participant(Owner owner) const noexcept {
        return participant_of(owner) - 1 < image_.identity().max_participants;
    }

    /// The place and the tag of each, but for the channel's own.
    [[nodiscard]] Blocks blocks_of_region() const {
        Blocks blocks;
        for_each_marked(image_, binding_.region.slot, [&](std::size_t chunk) {
            const ChunkState state = image_.state(chunk);
            for (std::size_t place = chunk * chunk_size;
                 const Tag& each : image_.tags(chunk, state)) {
                const std::uint32_t tag = each;
                if (region_of(tag) == binding_.region.slot &&
                    image_.geometry().data + place != binding_.root)
                    blocks.emplace(place, tag);
                place += image_.block_size(state);
            }
        });
        return blocks;
    }

    [[nodiscard]] const char* slot_fault(std::size_t index) const {
        const SlotOf<Word>& slot = snapshot_.view().slots[index];
        const SlotState state{slot.state};
        const bool queue = snapshot_.view().kind == ChannelKind::queue;
        const SlotState::Phase phase = state.phase();
        const bool at_rest = queue ? phase == SlotState::returned || phase == SlotState::set_aside
                                   : phase == SlotState::sent;
        const bool owned = phase == SlotState::filling || phase == SlotState::ready ||
                           phase == SlotState::clearing || (queue && phase == SlotState::held);
        if (owned ? !is_participant(state.owner())
                  : state.owner() != Owner::nobody || (phase != SlotState::free && !at_rest)) {
            return "is garbled";
        }
        if (phase == SlotState::free)
            return content_of(slot) == Content::bytes ? nullptr : "is free, but has content";
        if (phase == SlotState::filling || phase == SlotState::clearing) return nullptr;
        if (transit_of(slot) == Transit::leaving || transit_of(slot) == Transit::renewing)
            return phase == SlotState::held ? nullptr : "is garbled";
        if (is_skipped(index)) return "has a message that no receiver will get";
        return has_its_content(index, slot) ? nullptr : "has lost its content";
    }

    /// A ready slot that is not entered must be that of a user who is busy sending, or else await
    /// recovery.
    [[nodiscard]] bool is_skipped(std::size_t index) const {
        const ChannelView<Word>& view = snapshot_.view();
        const SlotOf<Word>& slot = view.slots[index];
        const SlotState state{slot.state};
        const ChannelHeader& header = snapshot_.header();
        if (view.kind != ChannelKind::queue || state.phase() != SlotState::ready) return false;
        if (Ring{view}.entry_of(index) == Ring<Word>::Entry::made)
            return slot.position < view.counters->head;
        return header.identity.version == channel_version &&
               header.doubts == header.doubts_cleared &&
               std::ranges::none_of(snapshot_.users().words(),
                                    [](const Word& user) { return UserState{user}.is_busy(); });
    }

    [[nodiscard]] bool has_its_content(std::size_t index, const SlotOf<Word>& slot) const {
        if (content_of(slot) == Content::bytes) return slot.size <= slot.bytes.size();
        if (content_of(slot) == Content::region) {
            return std::ranges::binary_search(
                names_, KeptName{binding_.region, index}.text(), {},
                [](const Published& each) { return std::string_view{each.name}; });
        }
        const Block block = block_at(image_, slot.place);
        return content_of(slot) == Content::block && block.tag != nullptr &&
               *block.tag == slot.tag && slot.size <= image_.block_size(block.state);
    }

    const Image& image_;
    Binding binding_;
    Blocks blocks_;
    ChannelSnapshot snapshot_;
    std::vector<Published> names_;
    Faults faults_;
};

}  // namespace

std::vector<std::string> audit_channels(const Image& image) {
    std::vector<std::string> problems;
    for (const Published& each : channels_in(image)) {
        Faults faults = ChannelAuditor{image, each.binding}.run();
        // The middle look lies wholly between two that saw the same word.
        for (int look = 0; look != 2 && !faults.empty(); ++look) {
            const Faults again = ChannelAuditor{image, each.binding}.run();
            std::erase_if(faults, [&](const auto& fault) { return !again.contains(fault); });
        }
        if (!is_live(image, each.binding.region)) continue;
        for (const auto& fault : faults)
            problems.push_back("the channel \"" + printable(each.name) + "\" " + fault.first);
    }
    return problems;
}

}  // namespace varena::detail::shared
