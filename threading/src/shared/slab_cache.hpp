#pragma once

#include "shared/protocol/actor.hpp"
#include "shared/protocol/blocks.hpp"

namespace varena::detail::shared {

/// The slabs of one size class that one thread owns, and some of their free blocks. It is private
/// to the process, and only a shortcut: the tags tell the truth. All zeros is an empty cache.
class alignas(cache_line) SlabCache {
public:
    /// Whose cache it is.
    struct User {
        Actor actor;
        std::size_t thread;
        std::size_t size_class;
        std::atomic<std::size_t>& next_to_recycle;
    };

    [[nodiscard]] bool empty() const noexcept { return count_ == 0; }

    [[nodiscard]] bool has_slabs() const noexcept { return slab_count_ != 0; }

    void* pop(const Image& image, std::uint32_t region) noexcept {
        const Entry entry = entries_[--count_];
        return hand_out(image, *entry.tag, entry.position, region);
    }

    /// The same for a region that this process does not hold. Null if it takes a hold.
    void* pop_unheld(const Image& image, RegionId region) noexcept;

    /// Frees a block. False if it is not live, not in one of these slabs, or finds no room.
    bool try_push(const Block& block) noexcept {
        if (!block.state.is(owned_) || count_ == entries_.size() || !try_free_owned(*block.tag)) {
            return false;
        }
        entries_[count_++] = {block.tag, block.position};
        return true;
    }

    /// For an empty cache. A refusal records its reason.
    bool refill(const User& user) noexcept;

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

    void gather(const User& user, Slab& slab) noexcept;
    bool add_vacant_slab(const User& user) noexcept;
    bool may_add_slack(const User& user) noexcept;
    bool add_new_slab(const User& user) noexcept;
    void add(const User& user, std::size_t chunk) noexcept;

    std::size_t count_;
    ChunkState owned_;  // The state that all these slabs have.
    std::size_t next_chunk_;
    std::uint32_t slab_count_;
    std::uint32_t poor_refills_;
    std::array<Slab, 4> slabs_;  // The oldest first.
    std::array<Entry, 128> entries_;
};

}  // namespace varena::detail::shared
