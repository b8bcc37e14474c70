#include "shared/protocol/participants.hpp"

#include <varena/vm/detail/os_process.hpp>

#include "shared/protocol/names.hpp"
#include "shared/protocol/reclaim.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/protocol/room.hpp"

namespace varena::detail::shared {
namespace {

bool is_dead(const Image& image, std::size_t participant) noexcept {
    return image.participant(participant).taken() && !is_alive(image, participant);
}

/// Cleans up after a dead participant, unless another process does. It acts in the dead one's name
/// and frees the slot last, so if this process dies too, the next one starts over.
bool try_reap(const Actor& dead, os::SpareOpening* spare) {
    const Image& image = dead.image;
    ParticipantSlot& slot = image.participant(dead.id);
    const os::ByteLock lock{image.file(), 2 * dead.id, 2, spare};
    if (!lock || !slot.taken()) return false;
    drop_name_claims(dead);
    for (std::size_t chunk = 0, end = image.frontier(); chunk != end; ++chunk) {
        const ChunkState state = image.state(chunk);
        if (state.owner() == dead.id) {
            free_stray_blocks(image, chunk);
            disown(dead, chunk);
        } else if (state.kind() == ChunkState::run) {
            release_if_empty(dead, chunk);  // It may have died right after freeing the block.
        }
    }
    abandon_regions(dead);
    doubt_hints(image);
    ++slot.transitions;
    return true;
}

bool is_temporary(const Image& image) noexcept {
    return (image.identity().flags & Identity::remove_when_unused) != 0;
}

}  // namespace

Membership add_participant(const Image& image, NameIndex& names) {
    // Slots that look free come first, since trying one that is in use costs a system call.
    for (const bool any : {false, true}) {
        for (std::size_t id = 1; id <= image.identity().max_participants; ++id) {
            ParticipantSlot& slot = image.participant(id);
            if (!any && slot.taken()) continue;
            if (is_dead(image, id)) try_reap({image, names, id}, nullptr);
            if (is_alive(image, id)) continue;
            os::ByteLock lock{image.file(), 2 * id, 1};
            if (!lock || slot.taken()) continue;
            auto spare = std::make_unique<os::SpareOpening>(image.file());
            const auto command = std::bit_cast<std::array<std::uint64_t, 2>>(os::command_name());
            slot.pid = os::process_id();
            slot.command[0] = command[0];
            slot.command[1] = command[1];
            ++slot.transitions;
            return {id, std::move(lock), std::move(spare)};
        }
    }
    refuse(Limit::participants, image.identity().max_participants);
    return {};
}

void remove_participant(const Image& image, Membership membership) noexcept {
    ++image.participant(membership.id).transitions;
}

std::size_t reap_participants(const Image& image, NameIndex& names,
                              const std::function<void(std::size_t)>& before, std::size_t own,
                              os::SpareOpening* spare) {
    image.file().expect_intact();
    std::size_t reaped = 0;
    for (std::size_t id = 1; id <= image.identity().max_participants; ++id) {
        if (id == own || !is_dead(image, id)) continue;
        before(id);
        if (try_reap({image, names, id}, spare)) ++reaped;
    }
    return reaped;
}

bool is_settling(const Image& image) noexcept {
    if (!image.file().is_intact()) return false;
    for (std::size_t id = 1; id <= image.identity().max_participants; ++id) {
        if (image.participant(id).taken() && any_locked(image.file(), 2 * id + 1, 1)) return true;
    }
    for (std::size_t slot = 1; image.is_region(slot); ++slot) {
        if (image.region_state(slot).phase() == RegionState::dying) return true;
    }
    for (const Chunk& chunk : std::span{&image.chunk(0), image.frontier()}) {
        // Only a slab that names a thread is owned for long.
        const ChunkState state{chunk.state};
        if (state.owner() != 0 && state.is(state.owned_by(state.owner()))) return true;
    }
    return false;
}

std::size_t count_backed(const Image& image) noexcept {
    std::size_t count = 0;
    for (std::size_t group = 0; group * group_chunks < image.frontier(); ++group) {
        count += static_cast<std::size_t>(std::popcount(image.backed_word(group).load()));
    }
    return count;
}

bool close_if_unused(const Image& image) noexcept {
    if (!is_temporary(image)) return false;
    // A newcomer locks its slot and then changes the word, so it is seen, or the swap fails.
    Word& admissions = image.header().admissions;
    for (std::uint64_t seen = admissions.load(); seen % 2 == 0;) {
        if (is_in_use(image.file())) return false;
        if (admissions.compare_exchange_strong(seen, seen + 1)) break;
    }
    return true;
}

bool enter(const Image& image) noexcept {
    return !is_temporary(image) || image.header().admissions.fetch_add(2) % 2 == 0;
}

}  // namespace varena::detail::shared
