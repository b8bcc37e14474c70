#pragma once

#include "shared/channels/handover.hpp"
#include "shared/protocol/blocks.hpp"
#include "shared/region_access.hpp"

namespace varena::detail::shared {

class Contents;

/// What a sender offers, checked, and still the sender's.
struct Parcel {
    Content content = Content::bytes;
    std::size_t size = 0;
    const std::byte* bytes = nullptr;
    std::size_t place = 0;
    std::size_t block_kind = 0;
    Handle handle = {};
    RegionId region = {};  ///< The one to send, or the block's.

    /// For the block of a queue's message that the sender holds: that queue, and the slot.
    const Contents* source = nullptr;
    std::size_t source_slot = 0;
};

/// What a message has besides its slot: a block, which goes into the channel's region, or a region,
/// which is kept under a name. The slot tells of either before that is done, so whoever finds the
/// slot can undo it.
///
/// Several senders may describe one block in their slots, and only one gets it. After a death it is
/// not known which, so the last of those slots to be cleared frees the block: see `Claim`.
class Contents {
public:
    static constexpr std::size_t most_in_slot = sizeof(SlotOf<Word>::bytes);

    Contents(Attachment& attachment, RegionId region, const Slots<Word>& slots,
             const char* who) noexcept
        : attachment_(&attachment), region_(region), slots_(slots), who_(who) {}

    // These throw `std::invalid_argument`.
    [[nodiscard]] Parcel parcel_of(const void* block, std::size_t size) const;
    [[nodiscard]] Parcel parcel_of(const Region& region, Root root) const;

    /// The bytes or the block of a message that the caller holds, in a slot of this queue.
    [[nodiscard]] Parcel parcel_in(std::size_t slot) const;

    /// Moves the block of such a message to a region.
    void hand_over(const Parcel& parcel, RegionId region) const;

    /// If it throws, it has not taken the parcel, and the slot's claim is doubtful.
    void put(std::size_t slot, const Parcel& parcel) const;

    /// Makes a block the sender's again, with a new handle. The slot's claim is then doubtful.
    void give_back(std::size_t slot, Parcel& parcel) const noexcept;

    void release(std::size_t slot, Claim claim) const noexcept;
    [[nodiscard]] Tag* tag_at(std::size_t slot) const noexcept;

    struct Reading {
        const std::byte* data;
        std::size_t size;
        std::size_t readable;
        bool is_empty;  ///< It has no bytes, and is no region.
    };
    [[nodiscard]] Reading read(std::size_t slot) const noexcept;

private:
    [[noreturn]] void reject(const std::string& cause) const;
    /// The block that a slot tells of, unless another kind has taken its place.
    [[nodiscard]] Block block_in(std::size_t slot) const noexcept;
    void move_to(const Parcel& parcel, RegionId region) const;
    [[nodiscard]] bool is_abandoned(std::size_t slot, const Tag& tag) const noexcept;

    Attachment* attachment_;
    RegionId region_;
    Slots<Word> slots_;
    const char* who_;
};

}  // namespace varena::detail::shared
