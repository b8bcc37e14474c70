#pragma once

// Four programs that pass frames along three queues:
//
//     camera -> "raw" -> brighten -> "bright" -> inspect -> "checked" -> collector
//
// Each takes the name of an arena, and they may start in any order. The last three may be ended or
// killed at any moment and started again, and no frame is lost. `varena rm` removes the arena.

#include <array>
#include <csignal>
#include <cstdint>
#include <exception>
#include <functional>
#include <iostream>
#include <stop_token>
#include <thread>

#include <varena/threading/shared_queue.hpp>

namespace pipeline {

struct Frame {
    std::uint64_t number;
    std::array<std::uint8_t, std::size_t{640} * 480> pixels;
};

/// The capacities together are far below what the arena holds. So a stage always finds memory for
/// its result, however many frames wait before it.
inline varena::SharedQueue open_queue(const varena::SharedArena& arena, std::string_view name) {
    return varena::SharedQueue::open_or_create(arena, name, {.capacity = 8, .type = "Frame/1"});
}

/// Frames that were set aside may yet be requeued, and then need the next queue open.
inline bool is_all_done(const varena::SharedQueue& queue) {
    return queue.finished() && queue.failed() == 0;
}

/// A token that SIGTERM and Ctrl-C stop. Call it before any other thread is started.
inline std::stop_token stop_on_signal() {
    sigset_t signals{};
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    const std::stop_source source;
    std::thread{[signals, source] {
        int signal = 0;
        sigwait(&signals, &signal);
        source.request_stop();
    }}.detach();
    return source.get_token();
}

using Stage = std::function<void(const varena::SharedArena&, const std::stop_token&)>;

inline int run(int argc, char** argv, const Stage& stage) {
    if (argc != 2) {
        std::cerr << "Usage: " << argv[0] << " ARENA\n";
        return 2;
    }
    try {
        const std::stop_token stop = stop_on_signal();
        stage(varena::SharedArena::open_or_create(argv[1]), stop);
        return 0;
    } catch (const std::exception& error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}

}  // namespace pipeline
