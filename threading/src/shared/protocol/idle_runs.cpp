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

/// The chunks to write to, or `unlimited`. A run that is far too long waits for a better use.
std::size_t cost_of(const Image& image, std::uint64_t entry, std::size_t count) noexcept {
    const std::size_t length = length_of(entry);
    if (length >= count) return length <= 8 * count ? length - count : unlimited;
    return is_idle(image, head_of(entry) + length, head_of(entry) + count) ? count - length
                                                                           : unlimited;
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
    const Image& image = actor.image;
    while (true) {
        Word* best = nullptr;
        std::uint64_t chosen = 0;
        std::size_t least = unlimited;
        for (Word& entry : image.hints().idle_runs) {
            const std::uint64_t seen = entry.load();
            if (seen == 0 || (head_of(seen) & (align - 1)) != 0) continue;
            if (const std::size_t cost = cost_of(image, seen, count); cost < least) {
                best = &entry;
                chosen = seen;
                least = cost;
                if (cost == 0) break;
            }
        }
        if (best == nullptr) return std::nullopt;
        const std::size_t head = head_of(chosen);
        if (!best->compare_exchange_strong(chosen, 0) || head >= image.frontier()) continue;
        const ChunkState state = image.state(head);
        if (state.kind() == ChunkState::run && try_own_if_empty(actor, head, state) &&
            resize_run(actor, head, count)) {
            return head;
        }
    }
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
