#pragma once

#include <optional>
#include <string>
#include <vector>

#include "shared/format/image.hpp"

/// Looking at the channels that have a name.
namespace varena::detail::shared {

/// A subscription, or a process that holds a queue's messages or waits to send.
struct ChannelUser {
    std::size_t seat = 0;  ///< 0 if it is dead, and has been reaped.
    std::size_t held = 0;  ///< Messages that it has received and not ended.

    /// How long it has had the oldest of a queue's, or the newest of a topic's.
    std::uint64_t held_ms = 0;

    std::optional<std::uint64_t> lag = {};  ///< The messages sent since a subscriber's last.
    const char* waits_for = nullptr;        ///< Or "room" or "memory".
};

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
    std::string type = {};
    std::vector<ChannelUser> users = {};
};

std::vector<ChannelUse> list_channels(const Image& image);

/// What is wrong with them, in sentences. What a dead user left is no fault.
std::vector<std::string> audit_channels(const Image& image);

}  // namespace varena::detail::shared
