#pragma once

#include "shared/protocol/chunks.hpp"

/// Getting back the chunks whose blocks are free. A free only changes a tag, and these calls find
/// out later what follows from it. Each can be cut short anywhere, and run again.
namespace varena::detail::shared {

/// Ends the actor's ownership of a slab or a run, and releases it if it has no live block.
void disown(const Actor& actor, std::size_t chunk) noexcept;

/// Takes a slab or a run that is still in `state`, with no owner and no live block.
bool try_own_if_empty(const Actor& actor, std::size_t chunk, ChunkState state) noexcept;

/// Releases a slab or a run that has no owner and no live block. Returns whether it did.
bool release_if_empty(const Actor& actor, std::size_t chunk) noexcept;

/// Releases the empty ones among the chunks that a hint leads to.
void release_hinted_empty(const Actor& actor) noexcept;

/// Releases all empty slabs and runs, and restores the hints that killed processes did not set.
void release_all_empty(const Actor& actor) noexcept;

/// As `try_lengthen_run`, but first it releases the empty slabs and runs that are in the way.
bool try_grow_in_place(const Actor& actor, std::size_t head, std::size_t count) noexcept;

/// For a dead participant's slab: frees a block that it gave to a region which had just ended.
void free_stray_blocks(const Image& image, std::size_t chunk) noexcept;

/// Frees every block of a dying region.
void free_region_blocks(const Actor& actor, std::uint32_t region) noexcept;

/// As `claim_run`, but before it takes new pages it releases the idle runs, and looks at some more
/// chunks for slabs that have become empty.
std::optional<std::size_t> claim_recycling(const Actor& actor, std::size_t count,
                                           std::size_t align) noexcept;

}  // namespace varena::detail::shared
