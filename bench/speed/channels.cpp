// Queues and topics, beside Boost's message_queue, Unix sockets and iceoryx.

#include <sys/resource.h>

#include "iceoryx_link.hpp"
#include "round_trips.hpp"

namespace varena::bench {
namespace {

constexpr std::uint64_t untimed = 2;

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
