// Asks for the square of each number on its standard input, and prints it.

#include <iostream>
#include <random>

#include "service.hpp"

using namespace std::chrono_literals;

namespace {

std::optional<std::uint64_t> ask(varena::SharedQueue& requests, varena::SharedQueue& replies,
                                 const service::Request& request) {
    if (!requests.send_copy(std::as_bytes(std::span{&request, 1}), 30s)) return std::nullopt;
    // A request that a killed server held may be answered twice.
    while (const std::optional<varena::Message> message = replies.receive(30s)) {
        const service::Reply& reply = *message->as<service::Reply>();
        if (reply.number == request.number) return reply.square;
    }
    return std::nullopt;
}

}  // namespace

int main(int argc, char** argv) try {
    if (argc != 2) {
        std::cerr << "Usage: " << argv[0] << " ARENA\n";
        return 2;
    }
    const auto arena = varena::SharedArena::open_or_create(argv[1]);
    std::random_device random;
    const std::uint64_t client = std::uniform_int_distribution<std::uint64_t>{}(random);
    varena::SharedQueue requests = service::open_requests(arena);
    varena::SharedQueue replies = varena::SharedQueue::open_or_create(
        arena, service::replies_of(client), {.capacity = 16, .remove_when_unused = true});
    for (std::uint64_t number = 0; std::cin >> number;) {
        const std::optional<std::uint64_t> square = ask(requests, replies, {client, number});
        if (!square) throw std::runtime_error("no server has answered");
        std::cout << *square << '\n' << std::flush;
    }
    if (!std::cin.eof()) throw std::runtime_error("the input has something that is no number");
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
