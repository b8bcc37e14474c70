#pragma once

#include <cstring>
#include <memory>

#include <boost/interprocess/ipc/message_queue.hpp>
#include <poll.h>
#include <sys/socket.h>

#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>

#include "harness.hpp"

/// One direction between processes, on each peer. It is made before they are forked. A message has
/// a number in its first bytes, and nothing else of it is written or read.
namespace varena::bench {

struct Shape {
    std::size_t size;
    std::size_t receivers = 1;
    bool fans_out = false;  ///< Each receiver gets each message. Else there are as many senders.
    bool polls = false;
    bool in_event_loop = false;  ///< A receiver sleeps in `poll`.
};

inline void await_readable(int fd) {
    pollfd request{.fd = fd, .events = POLLIN, .revents = 0};
    if (poll(&request, 1, -1) != 1) std::abort();
}

template <class L>
concept Link = std::constructible_from<L, Shape> && requires(L& link, std::uint64_t number) {
    link.open_sender(0);
    link.open_receiver(0);
    link.send(number);
    { link.receive() } -> std::same_as<std::optional<std::uint64_t>>;
};

inline constexpr std::size_t link_capacity = 256;  // The most that iceoryx has.

inline std::uint64_t number_at(const void* bytes) {
    std::uint64_t number = 0;
    std::memcpy(&number, bytes, sizeof number);
    return number;
}

class ArenaLink {
public:
    explicit ArenaLink(Shape shape) : shape_(shape) {}

    void open_sender(std::size_t /*index*/) { region_ = arena_.make_region(); }
    void open_receiver(std::size_t /*index*/) {
        if (shape_.fans_out) feed_ = topic_.subscribe();
        if (shape_.in_event_loop) ready_ = queue_.ready_fd();
    }

    void send(std::uint64_t number) {
        shape_.fans_out ? send_to(topic_, number) : send_to(queue_, number);
    }

    std::optional<std::uint64_t> receive() {
        if (ready_ >= 0) await_readable(ready_);
        const Timeout timeout = shape_.polls ? Timeout{std::chrono::seconds{0}} : Timeout::never();
        const std::optional<Message> message =
            shape_.fans_out ? feed_.receive(timeout) : queue_.receive(timeout);
        return message ? std::optional{*message->as<std::uint64_t>()} : std::nullopt;
    }

private:
    template <class Channel>
        requires std::same_as<Channel, SharedQueue> || std::same_as<Channel, SharedTopic>
    void send_to(Channel& channel, std::uint64_t number) {
        if (shape_.size == 64) {
            const std::array<std::uint64_t, 8> words{number};
            channel.send_copy(std::as_bytes(std::span{words}));
        } else {
            channel.send(std::memcpy(region_.allocate(shape_.size), &number, sizeof number),
                         shape_.size);
        }
    }

    Shape shape_;
    SharedArena arena_ = SharedArena::create_anonymous();
    SharedQueue queue_ = SharedQueue::open_or_create(arena_, "queue", {.capacity = link_capacity});
    SharedTopic topic_ = SharedTopic::open_or_create(
        arena_, "topic", {.capacity = link_capacity, .when_full = WhenFull::wait});
    Region region_;
    Subscription feed_;
    int ready_ = -1;
};

/// A peer that copies, with one `Pipe` for all, or one for each subscriber.
template <std::constructible_from<Shape> Pipe>
class CopyingLink {
public:
    explicit CopyingLink(Shape shape) : polls_(shape.polls), buffer_(shape.size) {
        while (pipes_.size() != (shape.fans_out ? shape.receivers : 1))
            pipes_.push_back(std::make_unique<Pipe>(shape));
    }

    void open_sender(std::size_t /*index*/) {}
    void open_receiver(std::size_t index) { own_ = pipes_[index % pipes_.size()].get(); }

    void send(std::uint64_t number) {
        std::memcpy(buffer_.data(), &number, sizeof number);
        for (const auto& pipe : pipes_) pipe->send(buffer_, polls_);
    }

    std::optional<std::uint64_t> receive() {
        return own_->receive(buffer_, polls_) ? std::optional{number_at(buffer_.data())}
                                              : std::nullopt;
    }

private:
    bool polls_;
    std::vector<std::byte> buffer_;
    std::vector<std::unique_ptr<Pipe>> pipes_;
    Pipe* own_ = nullptr;
};

class BoostPipe {
public:
    explicit BoostPipe(Shape shape)
        : queue_{boost::interprocess::create_only, name_.c_str(),
                 shape.size == 64 ? link_capacity : 2, shape.size} {
        boost::interprocess::message_queue::remove(name_.c_str());
    }

    void send(std::span<const std::byte> bytes, bool polls) {
        if (!polls) return queue_.send(bytes.data(), bytes.size(), 0);
        while (!queue_.try_send(bytes.data(), bytes.size(), 0)) std::this_thread::yield();
    }

    bool receive(std::span<std::byte> into, bool polls) {
        std::size_t size = 0;
        unsigned priority = 0;
        if (polls) return queue_.try_receive(into.data(), into.size(), size, priority);
        queue_.receive(into.data(), into.size(), size, priority);
        return true;
    }

private:
    std::string name_ = "varena-bench-" + std::to_string(getpid());
    boost::interprocess::message_queue queue_;
};

class SocketPipe {
public:
    // No packet can have megabytes.
    explicit SocketPipe(Shape shape) : in_event_loop_(shape.in_event_loop) {
        if (socketpair(AF_UNIX, shape.size == 64 ? SOCK_SEQPACKET : SOCK_STREAM, 0, ends_.data()) !=
            0)
            std::abort();
    }

    void send(std::span<const std::byte> bytes, bool /*polls*/) const {
        if (::send(ends_[0], bytes.data(), bytes.size(), 0) != std::ssize(bytes)) std::abort();
    }

    [[nodiscard]] bool receive(std::span<std::byte> into, bool polls) const {
        if (in_event_loop_) await_readable(ends_[1]);
        return recv(ends_[1], into.data(), into.size(), polls ? MSG_DONTWAIT : MSG_WAITALL) ==
               std::ssize(into);
    }

private:
    bool in_event_loop_;
    std::array<int, 2> ends_{};
};

/// The limit: one line that a process writes and another spins on. It serves only for round trips.
class BareLink {
public:
    explicit BareLink(Shape /*shape*/) {}
    void open_sender(std::size_t /*index*/) {}
    void open_receiver(std::size_t /*index*/) {}
    void send(std::uint64_t number) { word_->store(number, std::memory_order_release); }

    std::optional<std::uint64_t> receive() {
        const std::uint64_t number = word_->load(std::memory_order_acquire);
        return std::exchange(last_, number) != number ? std::optional{number} : std::nullopt;
    }

private:
    Shared<std::atomic<std::uint64_t>> word_;
    std::uint64_t last_ = 0;
};

}  // namespace varena::bench
