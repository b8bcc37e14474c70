#include "shared/protocol/idle_runs.hpp"

#include "shared/protocol/reclaim.hpp"
#include "shared/protocol/room.hpp"

namespace varena::detail::shared {
namespace {

std::size_t head_of(std::uint64_t entry) noexcept { return entry & 0xFFFF'FFFF; }
std::size_t length_of(std::uint64_t entry) noexcept { return entry >> 32U; }

void release(const Actor& actor, std::uint64_t entry) noexcept {
    if (entry != 0 && head_of(entry) < actor.image.frontier())
        release_if_empty(actor, head_of(entry));
}

std::optional<std::size_t> try_claim(const Actor& actor, Word& entry, std::uint64_t seen,
                                     std::size_t count) noexcept {
    const std::size_t head = head_of(seen);
    if (!entry.compare_exchange_strong(seen, 0) || head >= actor.image.frontier())
        return std::nullopt;
    const ChunkState state = actor.image.state(head);
    const bool claimed = state.kind() == ChunkState::run && try_own_if_empty(actor, head, state) &&
                         resize_run(actor, head, count);
    return claimed ? std::optional{head} : std::nullopt;
}

/// Whether a search would end at this run, if it were released. Any other choice scatters the
/// blocks.
bool is_first_fit(const Image& image, std::uint64_t entry, std::size_t count,
                  std::size_t align) noexcept {
    const std::size_t head = head_of(entry);
    if (head >= image.frontier() || head % align != 0 ||
        (head != 0 && !image.taken(head - 1).test()))
        return false;
    return (length_of(entry) > count || is_idle(image, head + length_of(entry), head + count)) &&
           !has_idle_run_below(image, head, count, align);
}

}  // namespace

void leave_idle(const Actor& actor, std::size_t head, std::size_t count) noexcept {
    auto& entries = actor.image.hints().idle_runs;
    const std::uint64_t fresh = count << 32U | head;
    const auto try_enter = [&](Word& entry) {
        std::uint64_t none = 0;
        return entry.load() == none && entry.compare_exchange_strong(none, fresh);
    };
    if (std::ranges::none_of(entries, try_enter)) {
        release(actor, entries[(head * 0x9E37'79B9 >> 16U) % entries.size()].exchange(fresh));
    }
    note_room(actor.image);
}

std::optional<std::size_t> claim_idle_run(const Actor& actor, std::size_t count,
                                          std::size_t align) noexcept {
    auto& entries = actor.image.hints().idle_runs;
    Word* lowest = nullptr;
    std::uint64_t in_lowest = 0;
    for (Word& entry : entries) {
        const std::uint64_t seen = entry.load();
        if (seen == 0) continue;
        if (length_of(seen) == count && (head_of(seen) & (align - 1)) == 0) {
            if (const auto head = try_claim(actor, entry, seen, count)) return head;
        } else if (lowest == nullptr || head_of(seen) < head_of(in_lowest)) {
            lowest = &entry;
            in_lowest = seen;
        }
    }
    if (lowest == nullptr) return std::nullopt;
    for (Word& entry : entries) {
        if (&entry != lowest && entry.load() != 0) release(actor, entry.exchange(0));
    }
    if (is_first_fit(actor.image, in_lowest, count, align))
        return try_claim(actor, *lowest, in_lowest, count);
    release(actor, lowest->exchange(0));
    return std::nullopt;
}

bool release_idle_runs(const Actor& actor) noexcept {
    bool any = false;
    for (Word& entry : actor.image.hints().idle_runs) {
        if (entry.load() == 0) continue;
        release(actor, entry.exchange(0));
        any = true;
    }
    return any;
}

}  // namespace varena::detail::shared
