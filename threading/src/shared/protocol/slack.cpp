#include "shared/protocol/slack.hpp"

namespace varena::detail::shared {
namespace {

constexpr std::size_t most_sampled = 256;
constexpr std::size_t always_spare = 4;

}  // namespace

bool try_draw_spare_slab(const Image& image, std::size_t size_class) noexcept {
    std::atomic<std::uint32_t>& allowance = image.hints().spare_slabs[size_class];
    std::uint32_t seen = allowance.load();
    while (seen != 0 && !allowance.compare_exchange_weak(seen, seen - 1)) {
    }
    return seen != 0;
}

void allow_spare_slabs(const Image& image, std::size_t size_class) noexcept {
    const ChunkState unowned = ChunkState::of_slab(size_class, 0, 0);
    const std::size_t frontier = image.frontier();
    std::size_t slabs = 0;
    for (std::size_t chunk = 0; chunk != frontier; ++chunk)
        slabs += image.state(chunk).is(unowned) ? 1U : 0U;

    const std::size_t step = slabs / most_sampled + 1;
    std::size_t live = 0;
    std::size_t all = 0;
    for (std::size_t chunk = 0, met = 0; chunk != frontier; ++chunk) {
        if (!image.state(chunk).is(unowned) || met++ % step != 0) continue;
        const std::span<Tag> tags = image.slab_tags(chunk, size_class);
        for (const Tag& tag : tags) live += region_of(tag) != 0 ? 1U : 0U;
        all += tags.size();
    }
    const std::size_t needed = slabs * live / std::max<std::size_t>(all, 1);
    const std::size_t allowed = needed + needed / 8 + always_spare;
    // A little at a time, since others may be adding slabs that this count has missed.
    image.hints().spare_slabs[size_class] = static_cast<std::uint32_t>(
        std::min(allowed - std::min(allowed, slabs), needed / 32 + always_spare));
}

}  // namespace varena::detail::shared
