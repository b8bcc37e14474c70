#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include <varena/threading/detail/shared/channels/sender.hpp>
#include <varena/threading/message.hpp>

namespace varena {

namespace detail::shared {
class Subscriber;
}

/// What a send does when a subscriber has `capacity` messages that it has not yet received.
enum class WhenFull : unsigned char {
    drop_oldest,  ///< That subscriber misses the oldest of them.
    wait,         ///< It waits until that subscriber receives one, ends or dies.
};

struct SharedTopicOptions {
    std::size_t capacity = 16;  ///< At most 4,194,304.
    WhenFull when_full = WhenFull::drop_oldest;
    std::size_t max_subscribers = 64;  ///< At most 1,024.
};

/// One reader of a `SharedTopic`, for one thread at a time. Its messages may go to any thread, and
/// outlive it. In a forked child, an inherited one is inert, and receives nothing.
class Subscription {
public:
    /// Receives nothing, as one does that was moved from.
    Subscription() noexcept = default;

    Subscription(Subscription&& other) noexcept = default;
    Subscription& operator=(Subscription&& other) noexcept;
    ~Subscription();

    /// Waits for a message. Nothing if the time runs out, or the topic is closed and all is read.
    ///
    /// It can always hold two messages at once. Beyond that, a topic's subscribers share 256, or
    /// its capacity if that is more. Past those it throws `OutOfMemory`, and skips nothing.
    [[nodiscard]] std::optional<Message> receive(Timeout timeout = Timeout::never());
    [[nodiscard]] std::optional<Message> try_receive();

    /// Whether the topic is closed and nothing is left to receive, nor still being sent.
    [[nodiscard]] bool finished() const;

    /// How many of the messages sent since it subscribed were dropped before it received them.
    [[nodiscard]] std::uint64_t missed() const noexcept;

private:
    friend class SharedTopic;
    explicit Subscription(std::shared_ptr<detail::shared::Subscriber> subscriber) noexcept
        : subscriber_(std::move(subscriber)) {}

    std::shared_ptr<detail::shared::Subscriber> subscriber_;
};

/// Shows each message to all who had subscribed when it was sent, from one copy, which is freed
/// after the last reader. Every call is safe from any thread, and in a forked child.
///
/// It has `send`, `send_copy`, `close`, `closed` and `capacity` from its base, and lives as a
/// `SharedQueue` does.
class SharedTopic : public detail::shared::Sender {
public:
    using Options = SharedTopicOptions;
    static constexpr const char* name = "SharedTopic";

    /// Both throw as those of `SharedQueue` do.
    [[nodiscard]] static SharedTopic open(const SharedArena& arena, std::string_view topic_name);
    static SharedTopic open_or_create(const SharedArena& arena, std::string_view topic_name,
                                      const Options& options = {});

    /// Throws `OutOfMemory` past `max_subscribers`.
    [[nodiscard]] Subscription subscribe();

    [[nodiscard]] std::size_t subscribers() const;

private:
    using Sender::Sender;
};

}  // namespace varena
