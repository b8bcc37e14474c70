#pragma once

// A server that squares numbers, and its client. Both take the name of an arena, and either may
// start first. If the server is ended or killed, the next one answers what it has left.

#include <cstdint>
#include <span>
#include <string>

#include <varena/threading/shared_queue.hpp>

namespace service {

struct Request {
    std::uint64_t client;
    std::uint64_t number;
};

struct Reply {
    std::uint64_t number;
    std::uint64_t square;
};

inline varena::SharedQueue open_requests(const varena::SharedArena& arena) {
    return varena::SharedQueue::open_or_create(arena, "requests", {.type = "Request/1"});
}

inline std::string replies_of(std::uint64_t client) { return "reply/" + std::to_string(client); }

}  // namespace service
