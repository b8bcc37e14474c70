#include "shared/slab_cache.hpp"

#include "shared/protocol/reclaim.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/protocol/slack.hpp"

namespace varena::detail::shared {

bool SlabCache::refill(const User& user, RegionId region) noexcept {
    owned_ = ChunkState::of_slab(user.size_class, user.thread, user.actor.id);
    cut_ = user.actor.image.cut(user.size_class);

    // A pass over a slab's tags must pay for itself. Where slabs are too full for that, a new one
    // adds the slack that makes later passes richer.
    const std::size_t enough = std::clamp<std::size_t>(cut_.count / 16, 1, 64);
    for (Slab& slab : std::span{slabs_}.first(slab_count_)) {
        if (count_ < enough) gather(user, slab);
    }
    bool more_vacant = true;
    for (std::size_t tries = slabs_.size() - 1; tries != 0 && count_ < enough && more_vacant;
         --tries) {
        more_vacant = add_vacant_slab(user);
    }
    const bool wants_new = count_ < enough && (!more_vacant || may_add_slack(user));
    if (!wants_new || !add_new_slab(user)) {
        while (count_ == 0 && add_vacant_slab(user)) {
        }
        if (count_ == 0 && !wants_new) add_new_slab(user);
    }
    for (const Slab& slab : std::span{slabs_}.first(slab_count_))
        mark(user.actor.image, slab.chunk, region.slot);
    marked_for_ = std::bit_cast<std::uint64_t>(region);
    // So that blocks are handed out by rising address.
    std::reverse(entries_.begin(), entries_.begin() + count_);
    return count_ != 0;
}

bool SlabCache::may_add_slack(const User& user) noexcept {
    const Image& image = user.actor.image;
    if (try_draw_spare_slab(image, user.size_class)) return true;
    // Taking stock costs about as much as this many poor refills.
    if (++poor_refills_ <
        32 + std::min<std::size_t>(image.frontier(), 256) / 2 + image.frontier() / 256)
        return false;
    poor_refills_ = 0;
    allow_spare_slabs(image, user.size_class);
    return try_draw_spare_slab(image, user.size_class);
}

// No entry of this slab is cached, so none can be entered twice.
void SlabCache::gather(const User& user, Slab& slab) noexcept {
    const Image& image = user.actor.image;
    const std::span<Tag> tags = image.slab_tags(slab.chunk, user.size_class);
    if (slab.scanned == tags.size()) {
        // A free sets the bit after the tag, and this clears it before the pass: none is missed.
        const Bit vacant = image.vacant(slab.chunk, user.size_class);
        if (!vacant.test()) return;
        vacant.clear();
        slab.scanned = 0;
    }
    const std::size_t size = image.cut(user.size_class).size;
    std::size_t count = count_;
    std::uint32_t index = slab.scanned;
    for (; index != tags.size() && count != entries_.size(); ++index) {
        entries_[count] = {&tags[index], slab.chunk * chunk_size + index * size};
        count += region_of(tags[index]) == 0 ? 1U : 0U;
    }
    count_ = count;
    slab.scanned = index;
}

bool SlabCache::add_vacant_slab(const User& user) noexcept {
    const Image& image = user.actor.image;
    const ChunkState unowned = owned_.owned_by(0);
    const auto vacant = [&](std::size_t group) {
        return image.vacant_word(group, user.size_class).load();
    };
    const auto add_within = [&](std::size_t chunk, std::size_t end) {
        for (; (chunk = next_bit(chunk, end, vacant)) != end; ++chunk) {
            const ChunkState state = image.state(chunk);
            if (state.is(unowned) && try_change(image, chunk, state, owned_)) {
                next_chunk_ = chunk + 1;
                add(user, chunk);
                return true;
            }
        }
        return false;
    };
    // Round robin, so that each slab has had the longest time to collect frees.
    return add_within(next_chunk_, image.frontier()) || add_within(0, next_chunk_);
}

void* SlabCache::try_pop_unheld(const Image& image, RegionId region) noexcept {
    std::uint32_t next = 0;
    const Entry* entry = is_live(image, region) ? ready_entry(image, region, next) : nullptr;
    if (entry == nullptr) [[unlikely]]
        return nullptr;
    // Whoever ends the region changes its state and then reads the tags, so one sees the other.
    entry->tag->store(next);
    if (!is_live(image, region)) [[unlikely]] {
        entry->tag->compare_exchange_strong(next, next & generation_mask);
        return nullptr;
    }
    --count_;
    return image.data() + entry->position;
}

bool SlabCache::add_new_slab(const User& user) noexcept {
    const std::optional<std::size_t> chunk = claim_recycling(user.actor, 1, 1);
    if (!chunk || !make_slab(user.actor.image, *chunk, owned_)) return false;
    add(user, *chunk);
    return true;
}

void SlabCache::add(const User& user, std::size_t chunk) noexcept {
    if (slab_count_ == slabs_.size()) {
        const std::size_t oldest = slabs_[0].chunk;
        const auto gone =
            std::ranges::remove(std::span{entries_}.first(count_), oldest,
                                [](Entry each) { return each.position / chunk_size; });
        count_ -= gone.size();
        disown(user.actor, oldest);
        std::shift_left(slabs_.begin(), slabs_.end(), 1);
        --slab_count_;
    }
    user.actor.image.vacant(chunk, user.size_class).clear();
    slabs_[slab_count_] = {static_cast<std::uint32_t>(chunk), 0};
    gather(user, slabs_[slab_count_++]);
}

void SlabCache::flush(const Actor& actor) noexcept {
    if (slab_count_ == 0) return;
    for (const Slab& slab : std::span{slabs_}.first(slab_count_)) disown(actor, slab.chunk);
    count_ = 0;
    slab_count_ = 0;
}

}  // namespace varena::detail::shared
