#include "shared/inspect/channels.hpp"

#include <set>

#include <varena/core/detail/text.hpp>

#include "shared/protocol/blocks.hpp"
#include "shared/protocol/kept_names.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/protocol/ring.hpp"

namespace varena::detail::shared {
namespace {

/// A copy of a channel's block. Its words are from slightly different moments.
class Snapshot {
public:
    enum Status : unsigned char { whole, damaged, unknown };

    Snapshot(const Image& image, const Binding& binding) {
        ChannelIdentity identity{.magic = {}};
        static_cast<void>(
            image.file().read(std::as_writable_bytes(std::span{&identity, 1}), binding.root));
        const Block block = block_at(image, binding.root - image.geometry().data);
        if (identity.magic == channel_magic && identity.version > channel_version) return;
        status_ = damaged;
        if (identity.magic != channel_magic || !identity.is_possible() || block.tag == nullptr)
            return;
        const ChannelGeometry geometry{identity, image.identity().max_participants};
        if (geometry.size > image.block_size(block.state)) return;
        lines_.resize(geometry.size / sizeof(Line));
        const std::span<std::byte> bytes = std::as_writable_bytes(std::span{lines_});
        static_cast<void>(image.file().read(bytes, binding.root));
        view_ = geometry.view(bytes.data());
        status_ = whole;
    }

    [[nodiscard]] Status status() const noexcept { return status_; }
    [[nodiscard]] const ChannelView<Word>& view() const noexcept { return view_; }
    [[nodiscard]] const ChannelHeader& header() const noexcept {
        return reinterpret_cast<const ChannelHeader&>(lines_.front());
    }

private:
    struct alignas(channel_alignment) Line {
        std::array<std::byte, channel_alignment> bytes;
    };

    Status status_ = unknown;
    std::vector<Line> lines_;
    ChannelView<Word> view_{};
};

std::vector<Published> channels_in(const Image& image) {
    std::vector<Published> names = list_names(image);
    std::erase_if(names, [&](const Published& each) {
        const RegionId region = each.binding.region;
        return !is_channel(region.incarnation) || !image.is_region(region.slot) ||
               each.binding.root - image.geometry().data >= image.identity().capacity;
    });
    return names;
}

void count(const Snapshot& snapshot, ChannelUse& use) {
    const ChannelView<Word>& view = snapshot.view();
    const Ring ring{view};
    use.kind = view.kind == ChannelKind::queue ? "queue" : "topic";
    use.capacity = view.capacity;
    use.redeliveries = snapshot.header().redeliveries;
    use.closed = view.counters->closed != 0;
    for (std::size_t slot = 0; view.kind == ChannelKind::queue && slot != view.slots.size();
         ++slot) {
        const SlotState::Phase phase = SlotState{view.slots[slot].state}.phase();
        if (phase == SlotState::held) ++use.in_flight;
        if (phase == SlotState::set_aside) ++use.failed;
        if (phase == SlotState::returned ||
            (phase == SlotState::ready && ring.entry_of(slot) == Ring<Word>::Entry::made))
            ++use.depth;
    }
    for (const SubscriberOf<Word>& each : view.subscribers) {
        use.in_flight += each.held;
        if (SubscriberState{each.state}.phase() != SubscriberState::reading) continue;
        ++use.subscribers;
        const std::uint64_t end = std::max(ring.end(), each.cursor.load());
        use.depth = std::max(use.depth, std::min<std::size_t>(end - each.cursor, view.capacity));
    }
}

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
        if (snapshot_.status() == Snapshot::damaged) faults_.emplace("has a garbled header", 0);
        if (snapshot_.status() != Snapshot::whole) return faults_;
        const ChannelView<Word>& view = snapshot_.view();
        for (std::size_t slot = 0; slot != view.slots.size(); ++slot) {
            if (const char* fault = slot_fault(slot)) {
                faults_.emplace("has a slot " + std::to_string(slot) + " that " + fault,
                                view.slots[slot].state);
            }
            if (content_of(view.slots[slot]) == Content::block)
                blocks_.erase({view.slots[slot].place, view.slots[slot].tag});
        }
        for (const auto& [place, tag] : blocks_)
            faults_.emplace("has a block that is in no message", place << 20U ^ tag);
        for (const Word& cell : view.ring) {
            if ((cell & 0xFF'FFFF) >= view.slots.size())
                faults_.emplace("has a cell that leads to no slot", cell);
        }
        for (const SubscriberOf<Word>& each : view.subscribers) {
            const SubscriberState state{each.state};
            if (state.phase() > SubscriberState::aside ||
                (state.bits != 0 && !is_participant(state.owner()))) {
                faults_.emplace("has a garbled subscriber", state.bits);
            }
        }
        return std::move(faults_);
    }

private:
    using Blocks = std::set<std::pair<std::uint64_t, std::uint64_t>>;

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
        return has_its_content(index, slot) ? nullptr : "has lost its content";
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
    Snapshot snapshot_;
    std::vector<Published> names_;
    Faults faults_;
};

}  // namespace

std::vector<ChannelUse> list_channels(const Image& image) {
    std::vector<ChannelUse> channels;
    for (Published& each : channels_in(image)) {
        ChannelUse use{.name = std::move(each.name)};
        if (const Snapshot snapshot{image, each.binding}; snapshot.status() == Snapshot::whole)
            count(snapshot, use);
        if (is_live(image, each.binding.region)) channels.push_back(std::move(use));
    }
    return channels;
}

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
