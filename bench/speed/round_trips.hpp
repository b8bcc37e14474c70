#pragma once

#include "links.hpp"

/// Timing processes that talk over links.
namespace varena::bench {

using namespace std::chrono_literals;

inline constexpr std::uint64_t last_message = 1;

inline std::uint64_t nanoseconds_now() {
    return static_cast<std::uint64_t>(Clock::now().time_since_epoch() / 1ns);
}

/// What the processes share with the one that reports.
struct Board {
    void meet(std::size_t count) {
        for (++arrived; arrived < count;) std::this_thread::sleep_for(100us);
    }
    void record(std::uint64_t latency) {
        if (const std::size_t place = samples++; place < latencies.size())
            latencies[place] = latency;
    }

    std::atomic<std::size_t> arrived;
    std::atomic<std::size_t> items;
    std::atomic<std::uint64_t> start;
    std::atomic<std::uint64_t> end;
    std::atomic<std::size_t> samples;
    std::array<std::uint64_t, 1U << 20U> latencies;
};

template <std::invocable<std::size_t, Board&> Body>
void on_processes(State& state, std::size_t size, Body body) {
    const Shared<Board> board;
    while (state.KeepRunning()) {
        std::vector<pid_t> pids;
        while (pids.size() != size)
            pids.push_back(start_process([&] {
                body(pids.size(), *board);
                std::exit(0);  // Else iceoryx's daemon would later signal the pid, which may be
                               // another's by then.
            }));
        for (const pid_t pid : pids) {
            if (int status = 0; waitpid(pid, &status, 0) != pid || status != 0)
                throw std::runtime_error("a process failed");
        }
        count(state, board->items, std::chrono::nanoseconds{board->end - board->start});
    }
    const std::span latencies =
        std::span{board->latencies}.first(std::min(board->samples.load(), board->latencies.size()));
    std::ranges::sort(latencies);
    state.counters["p50"] = static_cast<double>(latencies[latencies.size() / 2]);
    state.counters["p99"] = static_cast<double>(latencies[latencies.size() * 99 / 100]);
}

/// With `yields`, for more processes than processors. Else a short pause keeps a poller from
/// crowding out the one that it waits for.
template <Link L>
std::uint64_t next_from(L& link, bool yields) {
    while (true) {
        if (const std::optional<std::uint64_t> number = link.receive()) return *number;
        if (yields) std::this_thread::yield();
#if defined(__x86_64__)
        __builtin_ia32_pause();
#endif
    }
}

template <Link L>
void round_trips(State& state, Shape shape) {
    std::array<L, 2> links{L{shape}, L{shape}};
    on_processes(state, 2, [&](std::size_t index, Board& board) {
        L& out = links[index];
        L& in = links[1 - index];
        out.open_sender(0);
        in.open_receiver(0);
        board.meet(2);
        if (index == 1) {
            for (std::uint64_t number = 0; (number = next_from(in, false)) != last_message;)
                out.send(number);
            return;
        }
        for (const bool timed : {false, true}) {
            board.start = nanoseconds_now();
            for (std::uint64_t now = board.start;
                 now < board.start + (timed ? 200'000'000 : 20'000'000);) {
                out.send(now);
                if (next_from(in, false) != now) std::abort();
                const std::uint64_t before = std::exchange(now, nanoseconds_now());
                if (timed) board.record(now - before);
            }
        }
        board.end = nanoseconds_now();
        board.items = board.samples.load();
        out.send(last_message);
    });
}

}  // namespace varena::bench
