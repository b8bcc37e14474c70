#pragma once

#include "shared/channels/channel.hpp"

/// Finding, making or replacing a channel under a name.
namespace varena::detail::shared {

enum class ChannelFamily : bool { queue, topic };

using MakeChannel = std::shared_ptr<Channel> (*)(OpenedChannel);

template <std::derived_from<Channel> Kind>
std::shared_ptr<Channel> make_channel(OpenedChannel opened) {
    auto channel = std::make_shared<Kind>(std::move(opened));
    channel->attachment().add_recoverable(channel);
    channel->begin_use();
    return channel;
}

std::shared_ptr<Channel> open_channel(const SharedArena& arena, std::string_view name,
                                      ChannelFamily family, MakeChannel make);

/// With `reopen`, a new channel takes the place of a finished one.
std::shared_ptr<Channel> open_or_create_channel(const SharedArena& arena, std::string_view name,
                                                const ChannelIdentity& identity, bool reopen,
                                                MakeChannel make);

/// Throws `std::invalid_argument` unless the option is from 1 to `most`.
void check_channel_option(const char* who, const char* option, std::size_t value, std::size_t most);

}  // namespace varena::detail::shared
