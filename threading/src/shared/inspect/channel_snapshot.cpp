#include "shared/inspect/channel_snapshot.hpp"

#include "shared/protocol/blocks.hpp"

namespace varena::detail::shared {

ChannelSnapshot::ChannelSnapshot(const Image& image, const Binding& binding) {
    ChannelIdentity identity{.magic = {}};
    static_cast<void>(
        image.file().read(std::as_writable_bytes(std::span{&identity, 1}), binding.root));
    const Block block = block_at(image, binding.root - image.geometry().data);
    if (identity.magic == channel_magic && identity.version > channel_version) return;
    status_ = damaged;
    if (identity.magic != channel_magic || !identity.is_possible() || block.tag == nullptr) return;
    const ChannelGeometry geometry{identity, image.identity().max_participants};
    if (geometry.size > image.block_size(block.state)) return;
    lines_.resize(geometry.size / sizeof(Line));
    const std::span<std::byte> bytes = std::as_writable_bytes(std::span{lines_});
    static_cast<void>(image.file().read(bytes, binding.root));
    view_ = geometry.view(bytes.data());
    users_ = geometry.users(bytes.data());
    type_ = geometry.type_in(bytes.data());
    status_ = whole;
}

std::vector<Published> channels_in(const Image& image) {
    std::vector<Published> names = list_names(image, Listing::channels);
    std::erase_if(names, [&](const Published& each) {
        const RegionId region = each.binding.region;
        return !image.is_region(region.slot) ||
               each.binding.root - image.geometry().data >= image.identity().capacity;
    });
    return names;
}

}  // namespace varena::detail::shared
