#include "shared/protocol/run_search.hpp"

namespace varena::detail::shared {
namespace {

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

/// No hole below it is as long as the power of two at or below `count`.
std::atomic<std::uint32_t>& start_for(const Image& image, std::size_t count) noexcept {
    auto& starts = image.hints().search_starts;
    return starts[std::min<std::size_t>(std::bit_width(count), starts.size() - 1)];
}

}  // namespace

bool is_idle(const Image& image, std::size_t first, std::size_t end) noexcept {
    const auto busy = [&](std::size_t group) {
        return ~usable_in(image, group, Pages::backed_only);
    };
    return end <= image.frontier() && next_bit(first, end, busy) == end;
}

std::optional<std::size_t> find_run(const Image& image, std::size_t from, std::size_t count,
                                    std::size_t align, Pages pages) noexcept {
    const std::size_t frontier = image.frontier();
    const std::size_t limit = pages == Pages::any ? image.geometry().chunk_count : frontier;
    const auto usable = [&](std::size_t group) { return usable_in(image, group, pages); };
    const auto unusable = [&](std::size_t group) { return ~usable(group); };
    while (true) {
        const std::size_t head = align_up(std::max(from, next_bit(from, frontier, usable)), align);
        if (head + count > limit) return std::nullopt;
        const std::size_t end = std::min(head + count, frontier);
        from = end_of_bits(head, end, unusable);
        if (from != head) continue;
        // A slab in the path of a long claim would cut the free space in two.
        from = end_of_run_before(image, head);
        if (from <= head) return head;
    }
}

std::size_t search_start(const Image& image, std::size_t count, std::size_t align,
                         Pages pages) noexcept {
    if (count == 1) return 0;
    std::atomic<std::uint32_t>& start = start_for(image, count);
    std::uint32_t seen = start.load();
    const std::size_t from =
        find_run(image, seen, std::bit_floor(count), 1, Pages::any).value_or(image.frontier());
    if (from != seen) start.compare_exchange_strong(seen, static_cast<std::uint32_t>(from));
    if (pages == Pages::backed_only) return from;

    // A race or a kill can leave a start too high. So all is searched before a
    // refusal, and each time that the arena has grown by a thirty-second.
    const std::optional<std::size_t> head = find_run(image, from, count, align, pages);
    const std::size_t extent = image.header().extent;
    const std::size_t step = std::bit_floor(extent / 32 + 1);
    if (head && (*head + count) / step <= extent / step) return *head;
    start = 0;
    return 0;
}

bool has_idle_run_below(const Image& image, std::size_t end, std::size_t count,
                        std::size_t align) noexcept {
    const std::size_t from = search_start(image, count, align, Pages::backed_only);
    return from < end &&
           find_run(image, from, count, align, Pages::backed_only).value_or(end) < end;
}

void note_free_chunks(const Image& image, std::size_t first, std::size_t end) noexcept {
    // The hole that they are part of. Past this reach, it counts as endless.
    constexpr std::size_t reach = 4096;
    const auto taken = [&](std::size_t group) { return image.taken_word(group).load(); };
    const std::size_t high = std::min(end + reach, image.frontier());
    std::size_t begin = end_of_bits(first - std::min(first, reach), first, taken);
    const std::size_t stop = next_bit(end, high, taken);
    const bool endless = stop == high || first - begin == reach;
    if (first - begin == reach) begin = 0;
    const std::size_t longest = endless ? image.geometry().chunk_count : stop - begin;
    for (std::size_t count = 2; count <= longest; count *= 2) {
        std::atomic<std::uint32_t>& start = start_for(image, count);
        if (start > begin) start = static_cast<std::uint32_t>(begin);
    }
}

}  // namespace varena::detail::shared
