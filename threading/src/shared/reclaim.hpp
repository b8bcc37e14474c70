#pragma once

#include <chrono>
#include <thread>

#include "chunks.hpp"

/// Getting back the chunks whose blocks are free. A free only changes a tag, and these calls find
/// out later what follows from it. Each can be cut short anywhere, and run again.
namespace varena::detail::shared {

/// Ends the actor's ownership of a slab or a run, and releases it if it has no live block.
void disown(const Actor& actor, std::size_t chunk) noexcept;

/// Releases a slab or a run that has no owner and no live block. Returns whether it did.
bool release_if_empty(const Actor& actor, std::size_t chunk) noexcept;

/// Does that for all chunks, and restores the hints that killed processes did not set.
void release_all_empty(const Actor& actor) noexcept;

/// Frees every block of a dying region.
void free_region_blocks(const Actor& actor, std::uint32_t region) noexcept;

/// Whether anyone is in the middle of work that may leave more room than there is now: reaping,
/// ending a region, or claiming, releasing or purging a run.
bool is_settling(const Image& image) noexcept;

/// Repeats `attempt` while it fails and the arena is settling. It gives up after a quarter of a
/// second, since the other process may be stopped.
template <std::predicate Attempt>
void retry_while_settling(const Image& image, Attempt attempt) {
    using namespace std::chrono_literals;
    const auto deadline = std::chrono::steady_clock::now() + 250ms;
    while (true) {
        const bool was_settling = is_settling(image);
        if (attempt() || !(was_settling || is_settling(image))) return;
        if (std::chrono::steady_clock::now() > deadline) return;
        std::this_thread::sleep_for(500us);
    }
}

/// As `claim_run`, but before it takes new pages it looks at some more chunks, from `rover` on, for
/// slabs that have become empty.
std::optional<std::size_t> claim_recycling(const Actor& actor, std::size_t count, std::size_t align,
                                           std::atomic<std::size_t>& rover) noexcept;

}  // namespace varena::detail::shared
