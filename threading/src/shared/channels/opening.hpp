#pragma once

#include <varena/threading/shared_arena.hpp>

#include "shared/format/channel.hpp"

/// Finding or making a channel under a name.
namespace varena::detail::shared {

struct OpenedChannel {
    Region region;  ///< Its root is the channel's block.
    ChannelGeometry geometry;
};

enum class ChannelFamily : bool { queue, topic };

OpenedChannel open_channel(const SharedArena& arena, std::string_view name, ChannelFamily family);
OpenedChannel open_or_create_channel(const SharedArena& arena, std::string_view name,
                                     ChannelKind kind, std::size_t capacity,
                                     std::size_t max_subscribers);

}  // namespace varena::detail::shared
