// Queues and topics, beside Boost's message_queue, Unix sockets and iceoryx.

#include <sys/resource.h>

#include "iceoryx_link.hpp"

namespace varena::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t last_message = 1;
constexpr std::uint64_t untimed = 2;

std::uint64_t nanoseconds_now() {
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

/// One message in 64 carries the time, so the latency is that of a stream at full speed.
template <Link L>
void stream(State& state, Shape shape) {
    L link{shape};
    const std::size_t senders = shape.fans_out ? 1 : shape.receivers;
    const std::size_t all = senders + shape.receivers;
    on_processes(state, all, [&](std::size_t index, Board& board) {
        index < senders ? link.open_sender(index) : link.open_receiver(index - senders);
        board.meet(all);
        if (index >= senders) {
            for (std::uint64_t number = 0; (number = next_from(link, all > 2)) != last_message;) {
                if (number != untimed) board.record(nanoseconds_now() - number);
            }
            board.end = nanoseconds_now();
            return;
        }
        std::uint64_t none = 0;
        board.start.compare_exchange_strong(none, nanoseconds_now());
        std::size_t sent = 0;
        for (std::uint64_t now = nanoseconds_now(); sent == 0 || now < board.start + 250'000'000;
             now = nanoseconds_now()) {
            for (link.send(now); ++sent % 64 != 0;) link.send(untimed);
        }
        board.items += sent;
        link.send(last_message);
    });
}

template <Link L>
void add_peer(const std::string& name, bool polls) {
    const auto add_row = [&](const std::string& row, void (*body)(State&, Shape), Shape shape) {
        shape.polls = polls;
        add_single("channel-" + row + "/" + name, [=](State& state) {
            std::optional<Roudi> daemon;
            if (std::same_as<L, IceoryxLink>) daemon.emplace();
            body(state, shape);
        });
    };
    add_row("trip", round_trips<L>, {64});
    if (std::same_as<L, BareLink>) return;
    add_row("large", round_trips<L>, {4_MiB});
    for (const std::size_t count : {1U, 4U}) {
        add_row("stream" + std::to_string(count), stream<L>, {64, count});
        add_row("topic" + std::to_string(count), stream<L>, {64, count, true});
    }
}

/// Each item is a nanosecond of the processor's time.
void idle_receiver(State& state) {
    SharedQueue queue = SharedQueue::open_or_create(SharedArena::create_anonymous(), "queue");
    while (state.KeepRunning()) {
        const std::clock_t before = std::clock();
        const Clock::time_point start = Clock::now();
        if (queue.receive(3s)) std::abort();
        count(state,
              static_cast<std::size_t>((std::clock() - before) * (1'000'000'000 / CLOCKS_PER_SEC)),
              Clock::now() - start);
    }
}

[[gnu::constructor]] void add_all() {
    for (const bool polls : {false, true}) {
        const std::string how = polls ? ", polled" : "";
        add_peer<ArenaLink>("varena" + how, polls);
        add_peer<CopyingLink<BoostPipe>>("Boost" + how, polls);
        add_peer<CopyingLink<SocketPipe>>("socket" + how, polls);
        add_peer<IceoryxLink>("iceoryx" + how, polls);
    }
    add_peer<BareLink>("bare spinning", true);
    add_single("channel-large/its 64 B",
               [](State& state) { round_trips<ArenaLink>(state, {.size = 64, .polls = true}); });
    add_single("channel-idle/varena", idle_receiver);
}

}  // namespace
}  // namespace varena::bench
