#include "shared/channels/opening.hpp"

#include <cstring>

#include <varena/core/detail/text.hpp>

#include "shared/region_access.hpp"

namespace varena::detail::shared {
namespace {

ChannelFamily family_of(const ChannelIdentity& identity) noexcept {
    return identity.is_topic() ? ChannelFamily::topic : ChannelFamily::queue;
}

const char* noun_for(ChannelFamily family) noexcept {
    return family == ChannelFamily::topic ? "topic" : "queue";
}

[[noreturn]] void fail(const Image& image, std::string_view name, std::error_code code,
                       const std::string& fact) {
    throw std::system_error(code, "varena: the name \"" + printable(name) + "\" in " +
                                      image.file().label() + " " + fact);
}

OpenedChannel validated(Region region, std::string_view name, ChannelFamily family) {
    const Hold& hold = RegionAccess::hold(region);
    const Image& image = hold.attachment().image();
    const Block block = block_at(image, image.position_of(region.root()));
    const std::size_t usable = block.tag != nullptr ? image.block_size(block.state) : 0;
    const auto* header = region.root<ChannelHeader>();
    if (!is_channel(hold.region().incarnation) || usable < sizeof(ChannelHeader) ||
        header->identity.magic != channel_magic) {
        fail(image, name, SharedError::foreign,
             std::string("holds something other than a ") + noun_for(family));
    }
    // Only the magic and the version keep their place in all versions.
    const ChannelIdentity identity = header->identity;
    if (identity.version > channel_version) {
        fail(image, name, SharedError::newer,
             "holds a channel of version " + std::to_string(identity.version) +
                 ", and this program reads " + std::to_string(channel_version));
    }
    const std::size_t max_participants = image.identity().max_participants;
    if (!identity.is_possible() || ChannelGeometry{identity, max_participants}.size > usable) {
        fail(image, name, SharedError::damaged, "holds a channel with impossible limits");
    }
    if (family_of(identity) != family) {
        fail(image, name, SharedError::foreign,
             std::string("holds a ") + noun_for(family_of(identity)) + ", and not a " +
                 noun_for(family));
    }
    return {std::move(region), ChannelGeometry{identity, max_participants}};
}

std::optional<OpenedChannel> try_create(const std::shared_ptr<Attachment>& attachment,
                                        std::string_view name, const ChannelIdentity& identity) {
    const ChannelGeometry geometry{identity, attachment->image().identity().max_participants};
    Region draft = RegionAccess::make_region(attachment, RegionKind::channel);
    auto* block = static_cast<std::byte*>(draft.allocate(geometry.size, channel_alignment));
    std::memset(block, 0, geometry.size);
    std::memcpy(block, &identity, sizeof identity);
    for (Word& word : geometry.view(block).maybe_free) word = ~std::uint64_t{0};
    if (!draft.try_publish(name, block)) return std::nullopt;
    return OpenedChannel{std::move(draft), geometry};
}

}  // namespace

OpenedChannel open_channel(const SharedArena& arena, std::string_view name, ChannelFamily family) {
    const Attachment& attachment = *RegionAccess::attachment(arena);
    attachment.expect_writable();
    if (std::optional<Region> found = arena.find(name))
        return validated(std::move(*found), name, family);
    fail(attachment.image(), name, std::make_error_code(std::errc::no_such_file_or_directory),
         std::string("is absent, so there is no such ") + noun_for(family));
}

OpenedChannel open_or_create_channel(const SharedArena& arena, std::string_view name,
                                     ChannelKind kind, std::size_t capacity,
                                     std::size_t max_subscribers) {
    const std::shared_ptr<Attachment>& attachment = RegionAccess::attachment(arena);
    attachment->expect_writable();
    const ChannelIdentity identity{channel_magic, channel_version, kind, capacity, max_subscribers};
    while (true) {
        if (std::optional<Region> found = arena.find(name))
            return validated(std::move(*found), name, family_of(identity));
        try {
            if (std::optional<OpenedChannel> made = try_create(attachment, name, identity))
                return std::move(*made);
        } catch (const OutOfMemory&) {
            if (!arena.find(name)) throw;  // Else another has made it in the room that was left.
        }
    }
}

}  // namespace varena::detail::shared
