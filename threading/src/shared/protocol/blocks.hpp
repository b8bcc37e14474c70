#pragma once

#include <varena/threading/handle.hpp>

#include "shared/format/image.hpp"

/// The tags that say which region owns a block. The slab's owner allocates and frees with a plain
/// store. Adopting, and anyone else's free, compare and swap. Tags lie apart from user data, and
/// are never given back to the system or reset. So a late compare-and-swap fails, unless the
/// generation has come round exactly: after 2^20 changes of owner for a process that is stopped in
/// `adopt`, and after 2^28 for a stale handle, which also has the carry.
namespace varena::detail::shared {

/// A place for a block, live or free.
struct Block {
    Tag* tag = nullptr;        ///< Null if there is no such place.
    std::size_t position = 0;  ///< As from `Image::position_of`.
    ChunkState state{};        ///< Of the chunk in which the block starts.

    [[nodiscard]] std::size_t chunk() const noexcept { return position / chunk_size; }

    /// Its size class + 1, or one more than all of those for a run. Blocks of different kinds may
    /// follow each other at one position, and each kind has its own generations there.
    [[nodiscard]] std::size_t kind() const noexcept {
        return (state.kind() == ChunkState::slab ? state.size_class() : class_count) + 1;
    }
};

/// The block of a slab that a position lies in.
inline Block small_block_around(const Image& image, std::size_t position) noexcept {
    const std::size_t chunk = position / chunk_size;
    if (chunk >= image.frontier()) [[unlikely]]
        return {};
    const ChunkState state = image.state(chunk);
    if (state.kind() != ChunkState::slab) [[unlikely]]
        return {};
    const Image::Cut& cut = image.cut(state.size_class());
    const std::size_t index = position % chunk_size * cut.reciprocal >> 32U;
    if (index >= cut.count) [[unlikely]]
        return {};
    return {static_cast<Tag*>(not_null(&image.slab_tags(chunk, state.size_class())[index])),
            chunk * chunk_size + index * cut.size, state};
}

/// The block of a run, or of either kind, that a position lies in.
Block large_block_around(const Image& image, std::size_t position) noexcept;
inline Block block_around(const Image& image, std::size_t position) noexcept {
    const Block small = small_block_around(image, position);
    return small.tag != nullptr ? small : large_block_around(image, position);
}

/// The block that starts at a position.
inline Block block_at(const Image& image, std::size_t position) noexcept {
    const Block block = block_around(image, position);
    return block.position == position ? block : Block{};
}

/// How far a reader may go from a root: to the end of its block, or of its class if `class_size` is
/// not 0. It is 0 where there is no block.
inline std::size_t root_bytes(const Image& image, std::size_t position,
                              std::size_t class_size) noexcept {
    const Block block = block_around(image, position);
    if (block.tag == nullptr) return 0;
    const std::size_t rest = block.position + image.block_size(block.state) - position;
    return class_size != 0 ? std::min(class_size, rest) : rest;
}

[[gnu::cold]] void carry_generation(const Image& image, std::size_t position) noexcept;
[[gnu::cold]] void add_mark(const Image& image, std::size_t chunk, std::uint32_t region) noexcept;

/// Comes before a tag names the region, so that emptying the region finds the block.
inline void mark(const Image& image, std::size_t chunk, std::uint32_t region) noexcept {
    if (!image.chunk_mark(chunk, region).test()) [[unlikely]]
        add_mark(image, chunk, region);
}

/// Allocates a free block in a chunk that the calling thread owns.
inline void* hand_out(const Image& image, Tag& tag, std::size_t position,
                      std::uint32_t region) noexcept {
    mark(image, position / chunk_size, region);
    // Relaxed: nobody else writes a free tag, and this thread has seen it become free.
    const std::uint32_t next = next_tag(tag.load(std::memory_order_relaxed), region);
    if ((next & generation_mask) == 0) [[unlikely]]
        carry_generation(image, position);
    // Release: pairs with every load of a tag, which then sees the mark and the carry.
    tag.store(next, std::memory_order_release);
    return not_null(image.data() + position);
}

/// False if the block is free already.
inline bool try_free(Tag& tag) noexcept {
    std::uint32_t seen = tag.load();
    while (region_of(seen) != 0) {
        if (tag.compare_exchange_weak(seen, seen & generation_mask)) return true;
    }
    return false;
}

/// As `try_free`, for the thread that owns the slab, without the cost of a compare-and-swap. Nobody
/// else can allocate the block again, so if a free or an adoption slips in, it just counts as
/// earlier.
inline bool try_free_owned(Tag& tag) noexcept {
    const std::uint32_t seen = tag.load();
    // Release: pairs with every load of a tag, so the block's next user comes after this one.
    tag.store(seen & generation_mask, std::memory_order_release);
    return region_of(seen) != 0;
}

/// A default handle if the block is not live.
Handle handle_of(const Image& image, const Block& block) noexcept;
void* adopt(const Image& image, Handle handle, std::uint32_t region) noexcept;

/// Calls `visit(chunk)` for each chunk in which the region may have blocks.
template <std::invocable<std::size_t> Visit>
void for_each_marked(const Image& image, std::uint32_t region, Visit visit) {
    const std::size_t frontier = image.frontier();
    for (std::size_t zone = 0; zone * zone_groups * group_chunks < frontier; ++zone) {
        for_each_bit(image.zone_marks(zone, region), zone * zone_groups, [&](std::size_t group) {
            if (group * group_chunks >= frontier) return;
            for_each_bit(image.group_marks(group, region), group * group_chunks,
                         [&](std::size_t chunk) {
                             if (chunk < frontier) visit(chunk);
                         });
        });
    }
}

/// The usable size of the live blocks of one region, or of all.
std::size_t live_bytes(const Image& image, std::uint32_t region) noexcept;
std::size_t live_bytes(const Image& image) noexcept;

}  // namespace varena::detail::shared
