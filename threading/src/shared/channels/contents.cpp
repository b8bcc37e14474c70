#include "shared/channels/contents.hpp"

#include "shared/protocol/kept_names.hpp"

namespace varena::detail::shared {
namespace {

std::uint32_t tag_of(Handle handle) noexcept { return static_cast<std::uint32_t>(handle.proof); }

}  // namespace

void Contents::reject(const std::string& cause) const {
    throw std::invalid_argument(std::string("varena::") + who_ + ": " + cause);
}

Parcel Contents::parcel_of(const void* block, std::size_t size) const {
    const Image& image = attachment_->image();
    std::size_t place = image.position_of(block);
    if (place >= image.identity().capacity) [[unlikely]] {
        if (block == nullptr) reject("the block is null");
        std::byte* other = image.file().descriptor().mapping_around(block);
        if (other == nullptr)
            reject("the block is not in " + image.file().label() +
                   ": it belongs to another arena, or to none");
        Attachment::of(other).expect_writable();
        place = Attachment::of(other).image().position_of(block);
    }
    const Block around = block_around(image, place);
    const Handle handle = around.tag != nullptr ? handle_of(image, around) : Handle{};
    const std::uint32_t slot = region_of(tag_of(handle));
    if (!image.is_region(slot)) reject("the block is not live");
    const RegionId region{slot, image.region_state(slot).incarnation()};
    if (is_channel(region.incarnation))
        reject("a channel already owns the block; send a copy of it");
    if (around.position != place) reject("the pointer is not the start of a block");
    if (const std::size_t usable = image.block_size(around.state); size > usable) {
        reject("the size is " + std::to_string(size) + ", but the block has " +
               std::to_string(usable) + " bytes");
    }
    return {.content = Content::block,
            .size = size,
            .place = place,
            .block_kind = around.kind(),
            .handle = handle,
            .region = region};
}

Parcel Contents::parcel_of(const Region& region, Root root) const {
    const Image& image = attachment_->image();
    const Binding binding = RegionAccess::binding(region, root, image);
    RegionAccess::hold(region).attachment().expect_writable();
    if (is_channel(binding.region.incarnation)) reject("the region is that of a channel");
    Parcel parcel{.content = Content::region, .region = binding.region};
    if (root.pointer == nullptr) return parcel;
    parcel.place = binding.root - image.geometry().data;
    parcel.size = root_bytes(image, parcel.place, root.size);
    return parcel;
}

Parcel Contents::parcel_in(std::size_t slot) const {
    const Reading reading = read(slot);
    if (!slots_.has_content(slot)) return {.size = reading.size, .bytes = reading.data};
    if (!handover::has_block(slots_, slot, *this)) reject("the message's block has been freed");
    const Block block = block_in(slot);
    return {.content = Content::block,
            .size = reading.size,
            .place = block.position,
            .block_kind = block.kind(),
            .handle = handle_of(attachment_->image(), block),
            .source = this,
            .source_slot = slot};
}

void Contents::move_to(const Parcel& parcel, RegionId region) const {
    if (adopt(attachment_->image(), parcel.handle, region.slot) == nullptr)
        reject("the block was freed, adopted or sent by another during the call");
}

void Contents::hand_over(const Parcel& parcel, RegionId region) const {
    set_transit(slots_[parcel.source_slot], Transit::leaving);
    move_to(parcel, region);
}

void Contents::put(std::size_t slot, const Parcel& parcel) const {
    SlotOf<Word>& into = slots_[slot];
    into.size.store(parcel.size, released);
    if (parcel.content == Content::bytes) {
        std::copy_n(parcel.bytes, parcel.size, into.bytes.begin());
        return;
    }
    const Image& image = attachment_->image();
    if (parcel.source != nullptr)
        set_transit(parcel.source->slots_[parcel.source_slot], Transit::leaving);
    into.place.store(parcel.place, released);
    into.tag.store(next_tag(tag_of(parcel.handle), region_.slot), released);
    set_content(into, parcel.content, parcel.source != nullptr ? Transit::arriving : Transit::none,
                parcel.block_kind);
    if (parcel.content == Content::region) {
        const Binding binding{parcel.region,
                              parcel.size != 0 ? image.geometry().data + parcel.place : 0,
                              parcel.size};
        attachment_->rebind(KeptName{region_, slot}.key(), binding);
    } else {
        move_to(parcel, region_);
    }
}

// The block's generation goes on rising, so that no slot of a dead sender can match its tag later.
void Contents::give_back(std::size_t slot, Parcel& parcel) const noexcept {
    if (parcel.content != Content::block) return;
    const Image& image = attachment_->image();
    const Block block = block_at(image, parcel.place);
    if (parcel.source != nullptr) {
        handover::call_back(parcel.source->slots_, parcel.source_slot, *parcel.source);
        parcel.handle = handle_of(image, block);
        return;
    }
    // If its region has ended meanwhile, the block would have gone with that.
    if (!attachment_->try_hold(parcel.region)) return;
    const Handle taken = block.tag != nullptr ? handle_of(image, block) : Handle{};
    if (tag_of(taken) == slots_[slot].tag && adopt(image, taken, parcel.region.slot) != nullptr)
        parcel.handle = handle_of(image, block);
    attachment_->let_go(parcel.region);
}

// All who try to send one block write the same tag into their slots, and only one takes it. So
// the last of those slots to be cleared frees it.
bool Contents::is_abandoned(std::size_t slot, const Tag& tag) const noexcept {
    const SlotOf<Word>& own = slots_[slot];
    const auto may_need_it = [&](const SlotOf<Word>& other) {
        return content_of(other) == Content::block && other.place == own.place &&
               block_kind_of(other) == block_kind_of(own) && other.tag == own.tag &&
               SlotState{other.state}.phase() != SlotState::clearing;
    };
    return tag == own.tag &&
           std::ranges::none_of(std::span{&slots_[0], slots_.size()}, may_need_it);
}

void Contents::release(std::size_t slot, Claim claim) const noexcept {
    const SlotOf<Word>& from = slots_[slot];
    if (content_of(from) == Content::region)
        return drop_name(attachment_->actor(), KeptName{region_, slot}.key());
    const Block block = block_in(slot);
    auto tag = static_cast<std::uint32_t>(from.tag.load());
    if (block.tag == nullptr) return;
    if (claim == Claim::doubtful && !is_abandoned(slot, *block.tag)) return;
    if (block.tag->compare_exchange_strong(tag, tag & generation_mask))
        attachment_->after_free(block);
}

Block Contents::block_in(std::size_t slot) const noexcept {
    const Block block = block_at(attachment_->image(), slots_[slot].place);
    const std::size_t kind = block_kind_of(slots_[slot]);
    return kind == block.kind() || kind == 0 ? block : Block{};
}

Tag* Contents::tag_at(std::size_t slot) const noexcept { return block_in(slot).tag; }

Contents::Reading Contents::read(std::size_t slot) const noexcept {
    race_detector::coming_in(attachment_->image());
    const SlotOf<Word>& from = slots_[slot];
    const Content content = content_of(from);
    if (content == Content::bytes) {
        const std::size_t size = std::min<std::size_t>(from.size, most_in_slot);
        return {from.bytes.data(), size, size, size == 0};
    }
    // Whatever a damaged slot says, this lies inside the arena.
    const Image& image = attachment_->image();
    const std::size_t place = std::min<std::size_t>(from.place, image.identity().capacity);
    const std::size_t size = std::min<std::size_t>(from.size, image.identity().capacity - place);
    const bool is_block = content == Content::block;
    return {image.data() + place, is_block ? size : 0, size, is_block && size == 0};
}

}  // namespace varena::detail::shared
