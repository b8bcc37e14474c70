#include "shared/protocol/chunks.hpp"

#include "shared/protocol/room.hpp"
#include "threads/atomic_bits.hpp"

namespace varena::detail::shared {
namespace {

// A purge owns this many chunks at a time, so that a stopped one holds up little.
constexpr std::size_t purge_step = 64;

/// Backs the records of all chunks below `end`. They are never given back, so that a process may
/// read them however stale its view is.
bool advance_frontier(const Image& image, std::size_t end) noexcept {
    const std::size_t from = image.frontier();
    if (end <= from) return true;
    if (end - from > group_chunks && !image.file().has_room((end - from) * chunk_size))
        return false;

    const Geometry& at = image.geometry();
    const std::size_t to = std::min(align_up(end, group_chunks), at.chunk_count);
    const auto back = [&](std::size_t table, std::size_t row_chunks, std::size_t row_size) {
        const std::size_t first = divide_up(from, row_chunks);
        return image.file().allocate(table + first * row_size,
                                     (divide_up(to, row_chunks) - first) * row_size);
    };
    constexpr std::size_t zone_chunks = zone_groups * group_chunks;
    const std::size_t marks_size = at.region_words * sizeof(Word);
    if (!back(at.zones, zone_chunks, sizeof(Zone)) ||
        !back(at.zone_marks, zone_chunks, marks_size) ||
        !back(at.group_marks, group_chunks, marks_size) || !back(at.chunks, 1, sizeof(Chunk))) {
        return false;
    }
    raise_to(image.header().frontier, to);
    return true;
}

void mark_taken(const Image& image, std::size_t first, std::size_t end, bool taken) noexcept {
    for_mask_range(first, end, [&](std::size_t group, std::uint64_t mask) {
        taken ? image.taken_word(group) |= mask : image.taken_word(group) &= ~mask;
        return true;
    });
}

bool try_take(const Image& image, std::size_t chunk, ChunkState as) noexcept {
    const ChunkState seen = image.state(chunk);
    return seen.kind() == ChunkState::free && try_change(image, chunk, seen, as);
}

/// Claims [first, end) as tails of a head. Returns `end`, or else the chunk that was not free.
std::size_t take_tails(const Image& image, std::size_t head, std::size_t first,
                       std::size_t end) noexcept {
    const ChunkState tail = ChunkState::of(ChunkState::tail, head, 0);
    for (std::size_t chunk = first; chunk != end; first = chunk) {
        const std::size_t stop = std::min(end, align_down(first, group_chunks) + group_chunks);
        for (; chunk != stop; ++chunk) {
            if (!try_take(image, chunk, tail)) return chunk;
        }
        mark_taken(image, first, stop, true);
    }
    return end;
}

/// Claims a whole run. Returns its end, or else the chunk that was not free, and then nothing stays
/// claimed.
std::size_t take_run(const Actor& actor, std::size_t head, std::size_t count) noexcept {
    if (!try_take(actor.image, head, ChunkState::of(ChunkState::run, count, actor.id))) return head;
    actor.image.taken(head).set();
    const std::size_t reached = take_tails(actor.image, head, head + 1, head + count);
    if (reached != head + count) release_run(actor.image, head);
    return reached;
}

/// Calls `visit(first, end)` for each stretch of chunks that are not backed, while it returns true.
template <std::predicate<std::size_t, std::size_t> Visit>
bool for_each_hole(const Image& image, std::size_t from, std::size_t end, Visit visit) noexcept {
    const auto backed = [&](std::size_t group) { return image.backed_word(group).load(); };
    const auto unbacked = [&](std::size_t group) { return ~backed(group); };
    while ((from = next_bit(from, end, unbacked)) != end) {
        const std::size_t first = std::exchange(from, next_bit(from + 1, end, backed));
        if (!visit(first, from)) return false;
    }
    return true;
}

std::size_t offset_of(const Image& image, std::size_t chunk) noexcept {
    return image.geometry().data + chunk * chunk_size;
}

bool back_run(const Image& image, std::size_t head, std::size_t count) noexcept {
    return for_each_hole(image, head, head + count, [&](std::size_t first, std::size_t end) {
        const std::size_t size = (end - first) * chunk_size;
        if ((end - first > group_chunks && !image.file().has_room(size)) ||
            !image.file().allocate(offset_of(image, first), size)) {
            return false;
        }
        for (; first != end; ++first) image.backed(first).set();
        return true;
    });
}

/// Where the tails of an owned run end. They are claimed upward and released downward, so those
/// that are there follow the head.
std::size_t end_of_tails(const Image& image, std::size_t head, std::size_t length) noexcept {
    const std::size_t limit = std::min(head + length, image.frontier());
    const ChunkState tail = ChunkState::of(ChunkState::tail, head, 0);
    std::size_t end = head + 1;
    while (end < limit && image.state(end).is(tail)) ++end;
    return end;
}

void release_chunks(const Image& image, std::size_t first, std::size_t end) noexcept {
    mark_taken(image, first, end, false);
    for (std::size_t chunk = end; chunk-- != first;)
        change(image, chunk, ChunkState::of(ChunkState::free, 0, 0));
    note_free_chunks(image, first, end);
}

/// Frees the pages of chunks that are not marked as backed. Their owner may have died in a purge,
/// or between allocating pages and recording them.
void punch_unrecorded(const Image& image, std::size_t from, std::size_t end) noexcept {
    for_each_hole(image, from, end, [&](std::size_t first, std::size_t last) {
        image.file().punch(offset_of(image, first), (last - first) * chunk_size);
        return true;
    });
}

void announce_room(const Image& image, std::size_t changed_last) noexcept {
    image.chunk(changed_last)
        .state.fetch_add(0);  // Orders that change before the load in note_room().
    note_room(image);
}

}  // namespace

std::optional<std::size_t> claim_run(const Actor& actor, std::size_t count, std::size_t align,
                                     Pages pages) noexcept {
    const Image& image = actor.image;
    std::size_t from = search_start(image, count, align, pages);
    while (const std::optional<std::size_t> head = find_run(image, from, count, align, pages)) {
        if (!advance_frontier(image, *head + count)) return std::nullopt;
        from = take_run(actor, *head, count) + 1;
        if (from <= *head + count) continue;
        if (!back_run(image, *head, count)) {
            release_run(image, *head);
            return std::nullopt;
        }
        raise_to(image.header().extent, *head + count);
        return head;
    }
    refuse(Limit::capacity, image.identity().capacity);
    return std::nullopt;
}

bool resize_run(const Actor& actor, std::size_t head, std::size_t count) noexcept {
    const Image& image = actor.image;
    const std::size_t length = image.state(head).payload();
    if (length == count) return true;
    const ChunkState resized = ChunkState::of(ChunkState::run, count, actor.id);
    if (head + std::max(length, count) <= image.frontier()) {
        // The head's length covers every tail at every moment.
        if (count < length) release_chunks(image, head + count, head + length);
        change(image, head, resized);
        if (count < length) announce_room(image, head);
        if (count < length ||
            (take_tails(image, head, head + length, head + count) == head + count &&
             back_run(image, head, count))) {
            raise_to(image.header().extent, head + count);
            return true;
        }
    }
    release_run(image, head);
    return false;
}

bool try_lengthen_run(const Actor& actor, std::size_t head, std::size_t count) noexcept {
    const Image& image = actor.image;
    const ChunkState state = image.state(head);
    const std::size_t length = state.payload();
    const std::size_t end = head + count;
    if (state.owner() != 0 || count <= length || end > image.geometry().chunk_count ||
        !advance_frontier(image, end) ||
        !try_change(image, head, state, ChunkState::of(ChunkState::run, count, actor.id)))
        return false;
    const bool got = take_tails(image, head, head + length, end) == end &&
                     back_run(image, head + length, count - length);
    if (got) raise_to(image.header().extent, end);
    if (!got) trim_run(image, head, length);
    change(image, head, image.state(head).owned_by(0));
    return got;
}

void trim_run(const Image& image, std::size_t head, std::size_t most) noexcept {
    const ChunkState state = image.state(head);
    const std::size_t end = end_of_tails(image, head, state.payload());
    const auto unbacked = [&](std::size_t group) { return ~image.backed_word(group).load(); };
    const std::size_t kept = next_bit(head + 1, std::min(head + most, end), unbacked);
    mark_taken(image, head, kept, true);
    raise_to(image.header().extent, kept);
    punch_unrecorded(image, kept, end);
    if (kept != end) release_chunks(image, kept, end);
    change(image, head, ChunkState::of(ChunkState::run, kept - head, state.owner()));
    announce_room(image, head);
}

bool make_slab(const Image& image, std::size_t chunk, ChunkState slab) noexcept {
    const std::size_t tier = tier_of(slab.size_class());
    const auto bit = static_cast<std::uint8_t>(1U << tier);
    std::atomic<std::uint8_t>& tiers = image.chunk(chunk).tiers;
    if ((tiers.load() & bit) == 0) {
        if (!image.file().allocate(image.geometry().tags[tier] + chunk * tier_bytes(tier),
                                   tier_bytes(tier))) {
            release_run(image, chunk);
            return false;
        }
        tiers |= bit;
    }
    change(image, chunk, slab);
    return true;
}

void release_run(const Image& image, std::size_t head) noexcept {
    const ChunkState state = image.state(head);
    const std::size_t end =
        end_of_tails(image, head, state.kind() == ChunkState::run ? state.payload() : 1);
    punch_unrecorded(image, head, end);
    if (state.kind() == ChunkState::slab) image.vacant(head, state.size_class()).clear();
    release_chunks(image, head, end);
    announce_room(image, head);
}

std::size_t purge_free_chunks(const Actor& actor) noexcept {
    const Image& image = actor.image;
    const std::size_t frontier = image.frontier();
    const auto idle = [&](std::size_t group) {
        return usable_in(image, group, Pages::backed_only);
    };
    const auto busy = [&](std::size_t group) { return ~idle(group); };
    std::size_t purged = 0;
    for (std::size_t head = 0; (head = next_bit(head, frontier, idle)) != frontier;) {
        const std::size_t end = next_bit(head + 1, std::min(head + purge_step, frontier), busy);
        const std::size_t reached = take_run(actor, head, end - head);
        if (reached == end) {
            for (std::size_t chunk = head; chunk != end; ++chunk) image.backed(chunk).clear();
            if (image.file().punch(offset_of(image, head), (end - head) * chunk_size)) {
                purged += end - head;
            } else {
                for (std::size_t chunk = head; chunk != end; ++chunk) image.backed(chunk).set();
            }
            release_run(image, head);
        }
        head = std::min(reached + 1, end);
    }
    return purged * chunk_size;
}

}  // namespace varena::detail::shared
