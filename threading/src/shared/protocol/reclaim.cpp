#include "shared/protocol/reclaim.hpp"

#include "shared/protocol/blocks.hpp"
#include "shared/protocol/idle_runs.hpp"
#include "shared/protocol/room.hpp"
#include "threads/atomic_bits.hpp"

namespace varena::detail::shared {
namespace {

// Each chunk that is asked for, and each that is found empty, pays for this many looks. So the
// arena goes on growing only while less than a thirty-second of it is empty slabs.
constexpr std::size_t looks_per_chunk = 32;

bool is_free(const Tag& tag) noexcept { return region_of(tag) == 0; }

bool is_empty(const Image& image, std::size_t chunk, ChunkState state) noexcept {
    return std::ranges::all_of(image.tags(chunk, state), is_free);
}

bool is_unowned(ChunkState state) noexcept {
    return state.owner() == 0 &&
           (state.kind() == ChunkState::slab || state.kind() == ChunkState::run);
}

void advertise(const Image& image, std::size_t chunk, ChunkState state) noexcept {
    if (state.kind() != ChunkState::slab) return;
    const Bit vacant = image.vacant(chunk, state.size_class());
    if (!vacant.test() && std::ranges::any_of(image.tags(chunk, state), is_free)) {
        vacant.set();
        note_room(image);
    }
}

/// Looks at the next chunks in turn. Returns how many it has released.
std::size_t recycle_next(const Actor& actor, std::size_t looks, std::size_t frontier) noexcept {
    const std::size_t first = actor.image.hints().next_to_recycle.fetch_add(looks);
    std::size_t count = 0;
    for (std::size_t look = 0; look != looks; ++look)
        count += release_if_empty(actor, (first + look) % frontier) ? 1U : 0U;
    return count;
}

}  // namespace

bool try_own_if_empty(const Actor& actor, std::size_t chunk, ChunkState state) noexcept {
    const Image& image = actor.image;
    if (!is_unowned(state) || !is_empty(image, chunk, state) ||
        !try_change(image, chunk, state, state.owned_by(actor.id))) {
        return false;
    }
    // The state's count of changes can come round while a process is stopped, so look again.
    if (is_empty(image, chunk, state)) return true;
    change(image, chunk, state.owned_by(0));
    return false;
}

bool release_if_empty(const Actor& actor, std::size_t chunk) noexcept {
    if (!try_own_if_empty(actor, chunk, actor.image.state(chunk))) return false;
    release_run(actor.image, chunk);
    return true;
}

void disown(const Actor& actor, std::size_t chunk) noexcept {
    const Image& image = actor.image;
    ChunkState state = image.state(chunk);
    if (is_empty(image, chunk, state)) return release_run(image, chunk);
    if (state.kind() == ChunkState::run) {
        trim_run(image, chunk, state.payload());
        state = image.state(chunk);
    }
    advertise(image, chunk, state);
    try_change(image, chunk, state, state.owned_by(0));  // It cannot fail, and orders what follows.
    // Whoever freed the last block just now found the chunk owned, and left it.
    release_if_empty(actor, chunk);
    note_room(image);
}

bool try_grow_in_place(const Actor& actor, std::size_t head, std::size_t count) noexcept {
    const Image& image = actor.image;
    const std::size_t end = std::min(head + count, image.frontier());
    for (std::size_t chunk = head + image.state(head).payload(); chunk < end; ++chunk) {
        if (image.state(chunk).kind() != ChunkState::free && !release_if_empty(actor, chunk))
            return false;
    }
    return try_lengthen_run(actor, head, count);
}

void free_stray_blocks(const Image& image, std::size_t chunk) noexcept {
    for (Tag& tag : image.tags(chunk, image.state(chunk))) {
        std::uint32_t seen = tag.load();
        const std::uint32_t region = region_of(seen);
        if (image.is_region(region) && (image.region_state(region).phase() != RegionState::live ||
                                        !image.chunk_mark(chunk, region).test())) {
            tag.compare_exchange_strong(seen, seen & generation_mask);
        }
    }
}

void release_hinted_empty(const Actor& actor) noexcept {
    const Image& image = actor.image;
    release_idle_runs(actor);
    const auto vacant = [&](std::size_t group) {
        std::uint64_t any = 0;
        for (std::size_t size_class = 0; size_class != class_count; ++size_class)
            any |= image.vacant_word(group, size_class);
        return any;
    };
    const std::size_t end = image.frontier();
    for (std::size_t first = 0; first < end; first += group_chunks) {
        for_each_bit(vacant(first / group_chunks), first, [&](std::size_t chunk) {
            if (chunk < end) release_if_empty(actor, chunk);
        });
    }
}

void release_all_empty(const Actor& actor) noexcept {
    const Image& image = actor.image;
    const std::uint64_t doubts = image.hints().doubts;
    release_idle_runs(actor);
    for (std::size_t chunk = 0, end = image.frontier(); chunk != end; ++chunk) {
        const ChunkState state = image.state(chunk);
        if (is_unowned(state) && !release_if_empty(actor, chunk)) advertise(image, chunk, state);
    }
    raise_to(image.hints().doubts_cleared, doubts);
}

void free_region_blocks(const Actor& actor, std::uint32_t region) noexcept {
    const Image& image = actor.image;
    for_each_marked(image, region, [&](std::size_t chunk) {
        // While the chunk has a block of this region, it keeps its kind and its size class.
        const ChunkState state = image.state(chunk);
        for (Tag& tag : image.tags(chunk, state)) {
            std::uint32_t seen = tag.load();
            // If this fails, the block was freed or adopted meanwhile.
            if (region_of(seen) == region)
                tag.compare_exchange_strong(seen, seen & generation_mask);
        }
        if (state.kind() == ChunkState::run && is_empty(image, chunk, state)) {
            leave_idle(actor, chunk, state.payload());
        } else if (!release_if_empty(actor, chunk)) {
            advertise(image, chunk, state);
        }
        image.chunk_mark(chunk, region).clear();
    });
    for (std::size_t zone = 0; zone * zone_groups * group_chunks < image.frontier(); ++zone) {
        if (Word& marks = image.zone_marks(zone, region); marks != 0) marks = 0;
    }
    note_room(image);
}

std::optional<std::size_t> claim_recycling(const Actor& actor, std::size_t count,
                                           std::size_t align) noexcept {
    if (const auto head = claim_run(actor, count, align, Pages::backed_only)) return head;
    if (release_idle_runs(actor)) {
        if (const auto head = claim_run(actor, count, align, Pages::backed_only)) return head;
    }
    const std::size_t frontier = actor.image.frontier();
    const std::size_t batch = std::min(frontier, count * looks_per_chunk);
    Word& earned = actor.image.hints().looks_earned;  // A race only gains or loses some looks.
    for (std::size_t looks = 0; looks < frontier; looks += batch) {
        if (looks != 0) {
            const std::size_t left = earned;
            if (left < batch) break;
            earned = left - batch;
        }
        if (const std::size_t found = recycle_next(actor, batch, frontier); found != 0) {
            earned = std::min(earned + found * looks_per_chunk, frontier);
            if (const auto head = claim_run(actor, count, align, Pages::backed_only)) return head;
        }
    }
    return claim_run(actor, count, align, Pages::any);
}

}  // namespace varena::detail::shared
