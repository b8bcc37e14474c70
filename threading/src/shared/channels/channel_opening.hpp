#pragma once

#include "shared/channels/channel.hpp"

/// Finding, making or replacing a channel under a name.
namespace varena::detail::shared {

enum class ChannelFamily : bool { queue, topic };

/// What `open_or_create` was asked for.
struct ChannelRequest {
    ChannelIdentity identity;
    std::string_view type;
    bool reopen;  ///< A new channel takes the place of a finished one.
    bool remove_when_unused;
};

/// Both give a `Queue` or a `Topic`, as asked.
std::shared_ptr<Channel> open_channel(const SharedArena& arena, std::string_view name,
                                      ChannelFamily family);
std::shared_ptr<Channel> open_or_create_channel(const SharedArena& arena, std::string_view name,
                                                const ChannelRequest& request);

/// Opens each channel that has a name in turn, but for those that this program cannot read.
void for_each_channel(const SharedArena& arena, const std::function<void(Channel&)>& visit);

/// Throws `std::invalid_argument` unless the option is from 1 to `most`.
void check_channel_option(const char* who, const char* option, std::size_t value, std::size_t most);

}  // namespace varena::detail::shared
