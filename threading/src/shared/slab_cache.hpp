#pragma once

#include "shared/protocol/actor.hpp"
#include "shared/protocol/blocks.hpp"

namespace varena::detail::shared {

/// The slabs of one size class that one thread owns, and some of their free blocks. It is private
/// to the process, and only a shortcut: the tags tell the truth. All zeros is an empty cache.
///
/// Only the owner allocates in a slab, so a cached block stays free. Others free into it at any
/// time by changing a tag, which the next refill finds. Nobody can take the slabs, at most four,
/// from a living thread.
class alignas(cache_line) SlabCache {
public:
    /// Whose cache it is.
    struct User {
        Actor actor;
        std::size_t thread;
        std::size_t size_class;
    };

    [[nodiscard]] bool empty() const noexcept { return count_ == 0; }

    [[nodiscard]] bool has_slabs() const noexcept { return slab_count_ != 0; }

    void* pop(const Image& image, RegionId region) noexcept {
        const Entry entry = entries_[--count_];
        return hand_out(image, *entry.tag, entry.position, region.slot);
    }

    /// As `pop`, or null where that would need a call. The cache may be empty.
    [[gnu::always_inline]] void* try_pop(const Image& image, RegionId region) noexcept {
        std::uint32_t next = 0;
        const Entry* entry = ready_entry(image, region, next);
        if (entry == nullptr) [[unlikely]]
            return nullptr;
        void* block = not_null(image.data() + entry->position);
        Tag& tag = *entry->tag;
        --count_;
        tag.store(next, std::memory_order_release);  // As in hand_out().
        return block;
    }

    /// As `try_pop`, for a region that this process does not hold. Only a holder may add a mark.
    void* try_pop_unheld(const Image& image, RegionId region) noexcept;

    /// Frees the block at a position, in a chunk that has `state`. False if there is no live one,
    /// it is not in one of these slabs, or it finds no room.
    [[gnu::always_inline]] bool try_push(std::size_t position, ChunkState state) noexcept {
        const std::size_t count = count_;
        if (!state.is(owned_) || count == entries_.size()) [[unlikely]]
            return false;
        // The low half is below the reciprocal just for the start of a block. An index past the
        // last block has a tag that is never live, and an empty cache has no reciprocal.
        const std::uint64_t product = position % chunk_size * cut_.reciprocal;
        if ((product & 0xFFFF'FFFF) >= cut_.reciprocal) [[unlikely]]
            return false;
        Tag* tag = reinterpret_cast<Tag*>(cut_.tables + position / chunk_size * cut_.table_size) +
                   (product >> 32U);
        if (!try_free_owned(*tag)) [[unlikely]]
            return false;
        entries_[count] = {tag, position};
        count_ = count + 1;
        return true;
    }

    /// For an empty cache, and a region that this process holds. A refusal records its reason.
    bool refill(const User& user, RegionId region) noexcept;

    /// Gives up all slabs.
    void flush(const Actor& actor) noexcept;

private:
    struct Entry {
        Tag* tag;
        std::size_t position;
    };
    struct Slab {
        std::uint32_t chunk;
        std::uint32_t scanned;  ///< The tags that the current pass has looked at.
    };

    /// The newest entry and the tag that it would get, if that takes no new mark and no carry.
    [[gnu::always_inline]] const Entry* ready_entry(const Image& image, RegionId region,
                                                    std::uint32_t& next) const noexcept {
        if (count_ == 0) [[unlikely]]
            return nullptr;
        const Entry& entry = entries_[count_ - 1];
        if (std::bit_cast<std::uint64_t>(region) != marked_for_ &&
            !image.chunk_mark(entry.position / chunk_size, region.slot).test()) [[unlikely]]
            return nullptr;
        // Relaxed: as in hand_out(). A free tag is only a generation.
        const std::uint32_t generation = entry.tag->load(std::memory_order_relaxed) + 1;
        if (generation > generation_mask) [[unlikely]]
            return nullptr;
        next = region.slot << generation_bits | generation;
        return static_cast<const Entry*>(not_null(const_cast<Entry*>(&entry)));
    }

    void gather(const User& user, Slab& slab) noexcept;
    bool add_vacant_slab(const User& user) noexcept;
    bool may_add_slack(const User& user) noexcept;
    bool add_new_slab(const User& user) noexcept;
    void add(const User& user, std::size_t chunk) noexcept;

    std::size_t count_;
    ChunkState owned_;  // The state that all these slabs have.
    Image::Cut cut_;
    std::uint64_t marked_for_;  // A region that has marked them all.
    std::size_t next_chunk_;
    std::uint32_t slab_count_;
    std::uint32_t poor_refills_;
    std::array<Slab, 4> slabs_;  // The oldest first.
    std::array<Entry, 128> entries_;
};

}  // namespace varena::detail::shared
