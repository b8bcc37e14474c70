#include "shared/protocol/blocks.hpp"

namespace varena::detail::shared {
namespace {

GenerationCarry& carry_of(const Image& image, const Block& block) noexcept {
    if (block.state.kind() != ChunkState::slab) return image.chunk(block.chunk()).carry;
    const std::size_t size_class = block.state.size_class();
    const std::uintptr_t tags = address_of(image.slab_tags(block.chunk(), size_class).data());
    return *pointer_to<GenerationCarry>(tags + image.cut(size_class).carry_offset +
                                        (address_of(block.tag) - tags) / sizeof(Tag));
}

// With the size class in it, a handle can match only the very tag that it was made from.
Handle describe(const Image& image, const Block& block, std::uint32_t tag) noexcept {
    const std::uint64_t size_class = block.kind() - 1;
    return {
        .place = size_class << 56U | std::uint64_t{carry_of(image, block)} << 48U | block.position,
        .proof = image.identity().id << 32U | tag};
}

template <std::predicate<std::uint32_t> Wanted>
std::size_t bytes_in(const Image& image, std::size_t chunk, Wanted wanted) noexcept {
    const ChunkState state = image.state(chunk);
    std::size_t count = 0;
    for (const Tag& tag : image.tags(chunk, state)) count += wanted(region_of(tag)) ? 1U : 0U;
    return count * image.block_size(state);
}

}  // namespace

Block large_block_around(const Image& image, std::size_t position) noexcept {
    std::size_t chunk = position / chunk_size;
    if (chunk >= image.frontier()) return {};
    ChunkState state = image.state(chunk);
    if (state.kind() == ChunkState::tail && state.payload() < chunk) {
        chunk = state.payload();
        state = image.state(chunk);
    }
    if (state.kind() != ChunkState::run) return {};
    return {&image.chunk(chunk).tag, chunk * chunk_size, state};
}

void carry_generation(const Image& image, std::size_t position) noexcept {
    if (const Block block = block_at(image, position); block.tag != nullptr)
        ++carry_of(image, block);
}

void add_mark(const Image& image, std::size_t chunk, std::uint32_t region) noexcept {
    image.group_mark(chunk / group_chunks, region).set();
    image.chunk_mark(chunk, region).set();
}

Handle handle_of(const Image& image, const Block& block) noexcept {
    const std::uint32_t tag = block.tag->load();
    return region_of(tag) != 0 ? describe(image, block, tag) : Handle{};
}

void* adopt(const Image& image, Handle handle, std::uint32_t region) noexcept {
    const Block block = block_at(image, handle.place << 16U >> 16U);
    if (block.tag == nullptr) return nullptr;
    std::uint32_t tag = block.tag->load();
    if (region_of(tag) == 0 || describe(image, block, tag) != handle) return nullptr;
    mark(image, block.chunk(), region);
    const std::uint32_t next = next_tag(tag, region);
    if (!block.tag->compare_exchange_strong(tag, next)) return nullptr;
    if ((next & generation_mask) == 0) ++carry_of(image, block);
    return image.data() + block.position;
}

std::size_t live_bytes(const Image& image, std::uint32_t region) noexcept {
    std::size_t bytes = 0;
    for_each_marked(image, region, [&](std::size_t chunk) {
        bytes += bytes_in(image, chunk, [&](std::uint32_t owner) { return owner == region; });
    });
    return bytes;
}

std::size_t live_bytes(const Image& image) noexcept {
    std::size_t bytes = 0;
    for (std::size_t chunk = 0, end = image.frontier(); chunk != end; ++chunk) {
        bytes += bytes_in(image, chunk, [](std::uint32_t owner) { return owner != 0; });
    }
    return bytes;
}

}  // namespace varena::detail::shared
