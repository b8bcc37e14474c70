#pragma once

#include <optional>

#include "shared/protocol/actor.hpp"
#include "shared/protocol/run_search.hpp"

/// Claiming, backing and releasing chunks. Every claim is a run: its head names the owner and the
/// length, is claimed first, and is released last. So recovery needs nothing but the heads.
///
/// An owned head's length covers all its tails, but they may not all be there yet. Two processes
/// may claim overlapping runs at once: each chunk has one winner, and a loser releases what it got.
/// A claim or a release costs a write for each chunk.
namespace varena::detail::shared {

/// Changes a chunk's state if it is still `from`.
inline bool try_change(const Image& image, std::size_t chunk, ChunkState from,
                       ChunkState to) noexcept {
    return image.chunk(chunk).state.compare_exchange_strong(from.bits, from.then(to));
}

/// Changes the state of a chunk that the caller owns.
inline void change(const Image& image, std::size_t chunk, ChunkState to) noexcept {
    Word& word = image.chunk(chunk).state;
    // Release: pairs with every load of a state, so the next owner comes after this one.
    word.store(ChunkState{word.load()}.then(to), std::memory_order_release);
}

/// The head of a low free run of `count` chunks that starts at a multiple of `align`, now
/// backed and owned by the actor. A refusal records its reason.
std::optional<std::size_t> claim_run(const Actor& actor, std::size_t count, std::size_t align,
                                     Pages pages) noexcept;

/// Gives an owned run with no live block another length, or releases it if it cannot have that.
bool resize_run(const Actor& actor, std::size_t head, std::size_t count) noexcept;

/// Lengthens a run whose block is live, if the chunks after it are free. The actor owns the run
/// meanwhile.
bool try_lengthen_run(const Actor& actor, std::size_t head, std::size_t count) noexcept;

/// For an owned run whose block is live: keeps at most `most` of the chunks that it has got and
/// backed, and releases the others. It undoes a lengthening that failed or was cut short.
void trim_run(const Image& image, std::size_t head, std::size_t most) noexcept;

/// Turns an owned run of one chunk into a slab, or releases it if its tags cannot be backed.
bool make_slab(const Image& image, std::size_t chunk, ChunkState slab) noexcept;

/// Frees an owned slab or run that has no live block, in whatever state its owner left it.
void release_run(const Image& image, std::size_t head) noexcept;

/// Gives the pages of free chunks to the system. Returns their size.
std::size_t purge_free_chunks(const Actor& actor) noexcept;

}  // namespace varena::detail::shared
