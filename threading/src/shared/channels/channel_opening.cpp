#include "shared/channels/channel_opening.hpp"

#include <cstring>

#include <varena/core/detail/text.hpp>
#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>

#include "shared/channels/queue.hpp"
#include "shared/channels/topic.hpp"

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

/// Without a family, any will do.
OpenedChannel validated(Region region, std::string_view name, std::optional<ChannelFamily> family) {
    const Hold& hold = RegionAccess::hold(region);
    const Image& image = hold.attachment().image();
    const Block block = block_at(image, image.position_of(region.root()));
    const std::size_t usable = block.tag != nullptr ? image.block_size(block.state) : 0;
    auto* header = static_cast<ChannelHeader*>(region.root());
    if (!is_channel(hold.region().incarnation) || usable < sizeof(ChannelHeader) ||
        header->identity.magic != channel_magic) {
        fail(image, name, SharedError::foreign,
             std::string("holds something other than a ") +
                 (family ? noun_for(*family) : "channel"));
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
    if (family && family_of(identity) != family) {
        fail(image, name, SharedError::foreign,
             std::string("holds a ") + noun_for(family_of(identity)) + ", and not a " +
                 noun_for(*family));
    }
    if (identity.version != channel_version) {
        ++header->doubts;  // The users of version 1 kept no counts, and they are all gone.
        version = channel_version;
    }
    return {std::move(region), ChannelGeometry{identity, max_participants},
            label_for(image, name, family_of(identity))};
}

std::shared_ptr<Channel> make_channel(OpenedChannel opened) {
    std::shared_ptr<Channel> channel;
    if (opened.geometry.identity.is_topic()) {
        channel = std::make_shared<Topic>(std::move(opened));
    } else {
        channel = std::make_shared<Queue>(std::move(opened));
    }
    channel->attachment().add_recoverable(channel);
    channel->begin_use();
    return channel;
}

/// Nothing if the name no longer shows `old`, or without that, if it is no longer absent.
std::optional<OpenedChannel> try_create(const std::shared_ptr<Attachment>& attachment,
                                        std::string_view name, const ChannelRequest& request,
                                        const std::optional<Binding>& old) {
    ChannelIdentity identity = request.identity;
    identity.has_summaries = 1;
    identity.type_size = request.type.size();
    const ChannelGeometry geometry{identity, attachment->image().identity().max_participants};
    Region draft = RegionAccess::make_region(attachment, RegionKind::channel);
    auto* block = static_cast<std::byte*>(draft.allocate(geometry.size, channel_alignment));
    std::memset(block, 0, geometry.size);
    std::memcpy(block, &identity, sizeof identity);
    request.type.copy(reinterpret_cast<char*>(block + geometry.type), request.type.size());
    const ChannelView<Word> view = geometry.view(block);
    for (const std::span<Word> hints : {view.maybe_free, view.summaries})
        std::ranges::fill(hints, ~std::uint64_t{0});
    const Expectation unchanged{.applies = true,
                                .binding = old,
                                .may_replace_channel = true,
                                .is_weak = request.remove_when_unused};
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

void expect_type(const Channel& channel, std::string_view type) {
    if (type.empty() || channel.type().empty() || type == channel.type()) return;
    channel.fail(SharedError::mismatch, "has the type \"" + printable(channel.type()) +
                                            "\", but \"" + printable(type) + "\" was asked for");
}

}  // namespace

std::shared_ptr<Channel> open_channel(const SharedArena& arena, std::string_view name,
                                      ChannelFamily family) {
    const Attachment& attachment = *RegionAccess::attachment(arena);
    attachment.expect_writable();
    if (std::optional<Region> found = arena.find(name))
        return make_channel(validated(std::move(*found), name, family));
    fail(attachment.image(), name, std::make_error_code(std::errc::no_such_file_or_directory),
         std::string("is absent, so there is no such ") + noun_for(family));
}

std::shared_ptr<Channel> open_or_create_channel(const SharedArena& arena, std::string_view name,
                                                const ChannelRequest& request) {
    if (request.type.size() > max_type_size) {
        bad_option(request.identity.is_topic() ? SharedTopic::name : SharedQueue::name,
                   "the type's length", request.type.size(), "at most", max_type_size);
    }
    const std::shared_ptr<Attachment>& attachment = RegionAccess::attachment(arena);
    attachment->expect_writable();
    while (true) {
        std::optional<Binding> old;
        if (const std::optional<Region> found = arena.find(name)) {
            std::shared_ptr<Channel> channel =
                make_channel(validated(*found, name, family_of(request.identity)));
            if (!request.reopen || !is_to_be_replaced(*channel)) {
                expect_type(*channel, request.type);
                return channel;
            }
            old = RegionAccess::version(*found, attachment->image());
        }
        try {
            if (std::optional<OpenedChannel> made = try_create(attachment, name, request, old))
                return make_channel(std::move(*made));
        } catch (const OutOfMemory&) {
            // Another may have made it in the room that was left.
            if (attachment->names().look_up(Key{name}) == old) throw;
        }
    }
}

void for_each_channel(const SharedArena& arena, const std::function<void(Channel&)>& visit) {
    const Image& image = RegionAccess::attachment(arena)->image();
    for (const Published& each : list_names(image, Listing::channels)) {
        if (!each.intact) continue;
        try {
            if (std::optional<Region> found = arena.find(each.name))
                visit(*make_channel(validated(std::move(*found), each.name, std::nullopt)));
        } catch (const std::system_error& error) {
            if (error.code().category() != make_error_code(SharedError::foreign).category()) throw;
        }
    }
}

void check_channel_option(const char* who, const char* option, std::size_t value,
                          std::size_t most) {
    if (value == 0 || value > most) bad_option(who, option, value, "from 1 to", most);
}

}  // namespace varena::detail::shared
