// Channels as a service uses them, beside Unix sockets: on busy cores, in an event loop, and in a
// pipeline.

#include <csignal>
#include <numeric>

#include <sched.h>
#include <sys/prctl.h>

#include "round_trips.hpp"

namespace varena::bench {
namespace {

using Socket = CopyingLink<SocketPipe>;

/// A process that spins on each processor that this one may use.
class BusyCores {
public:
    BusyCores() {
        cpu_set_t allowed{};
        sched_getaffinity(0, sizeof allowed, &allowed);
        for (std::size_t core = 0; core != CPU_SETSIZE; ++core) {
            if (CPU_ISSET(core, &allowed)) pids_.push_back(start_process([&] { spin_on(core); }));
        }
    }
    BusyCores(const BusyCores&) = delete;
    BusyCores& operator=(const BusyCores&) = delete;
    ~BusyCores() {
        for (const pid_t pid : pids_) {
            kill(pid, SIGKILL);
            waitpid(pid, nullptr, 0);
        }
    }

private:
    static void spin_on(std::size_t core) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        cpu_set_t one{};
        CPU_SET(core, &one);
        sched_setaffinity(0, sizeof one, &one);
        while (true) benchmark::ClobberMemory();
    }

    std::vector<pid_t> pids_;
};

constexpr std::size_t frame_words = std::size_t{1920} * 1080 * 3 / sizeof(std::uint64_t);
constexpr std::size_t frame_size = frame_words * sizeof(std::uint64_t);
constexpr std::size_t hops = 3;  // From a camera through two stages to a collector.

/// Every word of a frame has the time at which it was begun, or `last_message`.
void write_frame(void* frame, std::uint64_t stamp) {
    std::fill_n(static_cast<std::uint64_t*>(frame), frame_words, stamp);
}

std::uint64_t read_frame(const void* frame) {
    const auto* words = static_cast<const std::uint64_t*>(frame);
    if (std::reduce(words, words + frame_words) != words[0] * frame_words) std::abort();
    return words[0];
}

template <class P>
concept Pipeline = requires(P& pipeline, std::uint64_t stamp, std::size_t hop) {
    pipeline.produce(stamp);
    { pipeline.read_and_pass_on(hop) } -> std::same_as<std::uint64_t>;
};

class ArenaPipeline {
public:
    void produce(std::uint64_t stamp) {
        void* frame = queues_[0].allocate(frame_size);
        write_frame(frame, stamp);
        queues_[0].send(frame, frame_size);
    }

    std::uint64_t read_and_pass_on(std::size_t hop) {
        Message frame = queues_[hop].receive().value();
        const std::uint64_t stamp = read_frame(frame.bytes().data());
        if (hop + 1 != hops) queues_[hop + 1].send(std::move(frame));
        return stamp;
    }

private:
    [[nodiscard]] SharedQueue queue(const char* name) const {
        return SharedQueue::open_or_create(arena_, name, {.capacity = 2});
    }

    SharedArena arena_ = SharedArena::create_anonymous();
    std::array<SharedQueue, hops> queues_{queue("first"), queue("second"), queue("third")};
};

class SocketPipeline {
public:
    void produce(std::uint64_t stamp) {
        write_frame(frame_.data(), stamp);
        pipes_[0].send(frame_, false);
    }

    std::uint64_t read_and_pass_on(std::size_t hop) {
        if (!pipes_[hop].receive(frame_, false)) std::abort();
        const std::uint64_t stamp = read_frame(frame_.data());
        if (hop + 1 != hops) pipes_[hop + 1].send(frame_, false);
        return stamp;
    }

private:
    static constexpr Shape shape{frame_size};

    std::vector<std::byte> frame_ = std::vector<std::byte>(frame_size);
    std::array<SocketPipe, hops> pipes_{SocketPipe{shape}, SocketPipe{shape}, SocketPipe{shape}};
};

/// The collector counts the frames after the first twenty.
template <Pipeline P>
void frames(State& state) {
    P pipeline;
    on_processes(state, hops + 1, [&](std::size_t index, Board& board) {
        board.meet(hops + 1);
        if (index == hops) {
            while (board.start == 0 || nanoseconds_now() < board.start + 400'000'000)
                pipeline.produce(nanoseconds_now());
            return pipeline.produce(last_message);
        }
        for (std::size_t count = 0;; ++count) {
            const std::uint64_t stamp = pipeline.read_and_pass_on(index);
            if (stamp == last_message) return;
            if (index + 1 != hops || count < 20) continue;
            (count == 20 ? board.start : board.end) = nanoseconds_now();
            board.items = count - 20;
            board.record(nanoseconds_now() - stamp);
        }
    });
}

template <Link L>
void add_round_trips(const std::string& name) {
    add_single("channel-busy/" + name, [](State& state) {
        const BusyCores busy;
        round_trips<L>(state, {64});
    });
    add_single("channel-poll/" + name, [](State& state) {
        round_trips<L>(state, {.size = 64, .polls = true, .in_event_loop = true});
    });
}

[[gnu::constructor]] void add_services() {
    add_round_trips<ArenaLink>("varena");
    add_round_trips<Socket>("socket");
    add_single("channel-frames/varena", frames<ArenaPipeline>);
    add_single("channel-frames/socket", frames<SocketPipeline>);
}

}  // namespace
}  // namespace varena::bench
