#pragma once

#include <string>
#include <vector>

#include "shared/format/image.hpp"

/// Looking at the channels that have a name. Nothing holds them meanwhile, so they are read through
/// the descriptor, which commits no page of one that has just ended.
namespace varena::detail::shared {

struct ChannelUse {
    std::string name;
    const char* kind = "unknown";  ///< Or "queue" or "topic".
    std::size_t capacity = 0;
    std::size_t depth = 0;      ///< Waiting, in a topic for its slowest subscriber.
    std::size_t in_flight = 0;  ///< Received and not done.
    std::size_t failed = 0;     ///< Set aside.
    std::size_t redeliveries = 0;
    std::size_t subscribers = 0;
    bool closed = false;
};

std::vector<ChannelUse> list_channels(const Image& image);

/// What is wrong with them, in sentences. What a dead user left is no fault.
std::vector<std::string> audit_channels(const Image& image);

}  // namespace varena::detail::shared
