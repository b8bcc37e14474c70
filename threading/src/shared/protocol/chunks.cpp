#include "shared/protocol/chunks.hpp"

namespace varena::detail::shared {
namespace {

// A purge owns this many chunks at a time, so that a stopped one holds up little.
constexpr std::size_t purge_step = 64;

void raise_to(Word& word, std::uint64_t value) noexcept {
    std::uint64_t seen = word.load();
    while (seen < value && !word.compare_exchange_weak(seen, value)) {
    }
}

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

std::uint64_t usable_in(const Image& image, std::size_t group, Pages pages) noexcept {
    const std::uint64_t untaken = ~image.taken_word(group).load();
    return pages == Pages::any ? untaken : untaken & image.backed_word(group).load();
}

/// Where the run before `chunk` ends, or will end when its owner has claimed it all.
std::size_t end_of_run_before(const Image& image, std::size_t chunk) noexcept {
    if (chunk == 0 || chunk > image.frontier()) return 0;
    std::size_t head = chunk - 1;
    if (const ChunkState last = image.state(head); last.kind() == ChunkState::tail) {
        head = std::min(head, last.payload());
    }
    const ChunkState state = image.state(head);
    return state.kind() == ChunkState::run ? head + state.payload() : 0;
}

/// The first run at or after `from` that looks free.
std::optional<std::size_t> find_run(const Image& image, std::size_t from, std::size_t count,
                                    std::size_t align, Pages pages) noexcept {
    const std::size_t frontier = image.frontier();
    const std::size_t limit = pages == Pages::any ? image.geometry().chunk_count : frontier;
    const auto usable = [&](std::size_t group) { return usable_in(image, group, pages); };
    const auto unusable = [&](std::size_t group) { return ~usable(group); };
    while (true) {
        const std::size_t head =
            align_up(std::max(from, next_chunk(from, frontier, usable)), align);
        if (head + count > limit) return std::nullopt;
        const std::size_t end = std::min(head + count, frontier);
        from = next_chunk(head, end, unusable);
        if (from != end) continue;
        // A slab in the path of a long claim would cut the free space in two.
        from = end_of_run_before(image, head);
        if (from <= head) return head;
    }
}

bool try_take(const Image& image, std::size_t chunk, ChunkState as) noexcept {
    const ChunkState seen = image.state(chunk);
    if (seen.kind() != ChunkState::free || !try_change(image, chunk, seen, as)) return false;
    image.taken(chunk).set();
    return true;
}

/// Returns `head + count`, or else the chunk that was not free.
std::size_t take_run(const Actor& actor, std::size_t head, std::size_t count) noexcept {
    if (!try_take(actor.image, head, ChunkState::of(ChunkState::run, count, actor.id))) return head;
    for (std::size_t chunk = head + 1; chunk != head + count; ++chunk) {
        if (!try_take(actor.image, chunk, ChunkState::of(ChunkState::tail, head, 0))) {
            release_run(actor.image, head);
            return chunk;
        }
    }
    return head + count;
}

/// Calls `visit(first, end)` for each stretch of chunks that are not backed, while it returns true.
template <std::predicate<std::size_t, std::size_t> Visit>
bool for_each_hole(const Image& image, std::size_t from, std::size_t end, Visit visit) noexcept {
    const auto backed = [&](std::size_t group) { return image.backed_word(group).load(); };
    const auto unbacked = [&](std::size_t group) { return ~backed(group); };
    while ((from = next_chunk(from, end, unbacked)) != end) {
        const std::size_t first = std::exchange(from, next_chunk(from + 1, end, backed));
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

}  // namespace

std::optional<std::size_t> claim_run(const Actor& actor, std::size_t count, std::size_t align,
                                     Pages pages) noexcept {
    const Image& image = actor.image;
    std::size_t from = 0;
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
    // Tails are claimed upward and released downward, so those that are left follow the head.
    const ChunkState state = image.state(head);
    const std::size_t length = state.kind() == ChunkState::run ? state.payload() : 1;
    const std::size_t limit = std::min(head + length, image.frontier());
    const ChunkState tail = ChunkState::of(ChunkState::tail, head, 0);
    std::size_t end = head + 1;
    while (end < limit && image.state(end).is(tail)) ++end;

    // Its owner may have died in a purge, or between allocating pages and recording them.
    for_each_hole(image, head, end, [&](std::size_t first, std::size_t last) {
        image.file().punch(offset_of(image, first), (last - first) * chunk_size);
        return true;
    });
    if (state.kind() == ChunkState::slab) image.vacant(head, state.size_class()).clear();
    while (end-- != head) {
        image.taken(end).clear();
        change(image, end, ChunkState::of(ChunkState::free, 0, 0));
    }
}

std::size_t purge_free_chunks(const Actor& actor) noexcept {
    const Image& image = actor.image;
    const std::size_t frontier = image.frontier();
    const auto idle = [&](std::size_t group) {
        return usable_in(image, group, Pages::backed_only);
    };
    const auto busy = [&](std::size_t group) { return ~idle(group); };
    std::size_t purged = 0;
    for (std::size_t head = 0; (head = next_chunk(head, frontier, idle)) != frontier;) {
        const std::size_t end = next_chunk(head + 1, std::min(head + purge_step, frontier), busy);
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
