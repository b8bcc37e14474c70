#include "shared/channels/channel_opening.hpp"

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

std::string label_for(const Image& image, std::string_view name, ChannelFamily family) {
    return std::string("the ") + noun_for(family) + " \"" + printable(name) + "\" in " +
           image.file().label();
}

OpenedChannel validated(Region region, std::string_view name, ChannelFamily family) {
    const Hold& hold = RegionAccess::hold(region);
    const Image& image = hold.attachment().image();
    const Block block = block_at(image, image.position_of(region.root()));
    const std::size_t usable = block.tag != nullptr ? image.block_size(block.state) : 0;
    auto* header = static_cast<ChannelHeader*>(region.root());
    if (!is_channel(hold.region().incarnation) || usable < sizeof(ChannelHeader) ||
        header->identity.magic != channel_magic) {
        fail(image, name, SharedError::foreign,
             std::string("holds something other than a ") + noun_for(family));
    }
    // Only the magic and the version keep their place in all versions.
    const std::atomic_ref version{header->identity.version};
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
    if (identity.version != channel_version) version = channel_version;
    return {std::move(region), ChannelGeometry{identity, max_participants},
            label_for(image, name, family)};
}

/// Nothing if the name no longer shows `old`, or without that, if it is no longer absent.
std::optional<OpenedChannel> try_create(const std::shared_ptr<Attachment>& attachment,
                                        std::string_view name, const ChannelIdentity& identity,
                                        const std::optional<Binding>& old) {
    const ChannelGeometry geometry{identity, attachment->image().identity().max_participants};
    Region draft = RegionAccess::make_region(attachment, RegionKind::channel);
    auto* block = static_cast<std::byte*>(draft.allocate(geometry.size, channel_alignment));
    std::memset(block, 0, geometry.size);
    std::memcpy(block, &identity, sizeof identity);
    for (Word& word : geometry.view(block).maybe_free) word = ~std::uint64_t{0};
    const Expectation unchanged{.applies = true, .binding = old, .may_replace_channel = true};
    if (!RegionAccess::publish_if(draft, name, {block}, unchanged)) return std::nullopt;
    return OpenedChannel{std::move(draft), geometry,
                         label_for(attachment->image(), name, family_of(identity))};
}

/// Throws rather than let a new channel take the place of one that still has messages.
bool is_to_be_replaced(Channel& channel) {
    const Stage stage = channel.stage();
    if (stage == Stage::open || stage == Stage::finished) return stage == Stage::finished;
    channel.fail(SharedError::closed,
                 stage == Stage::draining
                     ? "cannot be reopened until its messages have been received and are done"
                     : "cannot be reopened while it has messages that were set aside; `varena "
                       "requeue` puts them back, and try_receive_failed() takes them out");
}

}  // namespace

std::shared_ptr<Channel> open_channel(const SharedArena& arena, std::string_view name,
                                      ChannelFamily family, MakeChannel make) {
    const Attachment& attachment = *RegionAccess::attachment(arena);
    attachment.expect_writable();
    if (std::optional<Region> found = arena.find(name))
        return make(validated(std::move(*found), name, family));
    fail(attachment.image(), name, std::make_error_code(std::errc::no_such_file_or_directory),
         std::string("is absent, so there is no such ") + noun_for(family));
}

std::shared_ptr<Channel> open_or_create_channel(const SharedArena& arena, std::string_view name,
                                                const ChannelIdentity& identity, bool reopen,
                                                MakeChannel make) {
    const std::shared_ptr<Attachment>& attachment = RegionAccess::attachment(arena);
    attachment->expect_writable();
    while (true) {
        std::optional<Binding> old;
        if (const std::optional<Region> found = arena.find(name)) {
            std::shared_ptr<Channel> channel = make(validated(*found, name, family_of(identity)));
            if (!reopen || !is_to_be_replaced(*channel)) return channel;
            old = RegionAccess::version(*found, attachment->image());
        }
        try {
            if (std::optional<OpenedChannel> made = try_create(attachment, name, identity, old))
                return make(std::move(*made));
        } catch (const OutOfMemory&) {
            // Another may have made it in the room that was left.
            if (attachment->names().look_up(Key{name}) == old) throw;
        }
    }
}

void check_channel_option(const char* who, const char* option, std::size_t value,
                          std::size_t most) {
    if (value == 0 || value > most) bad_option(who, option, value, "from 1 to", most);
}

}  // namespace varena::detail::shared
