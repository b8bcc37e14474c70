#pragma once

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include <varena/threading/detail/shared/channels/message_loop.hpp>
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
    detail::shared::Setting<WhenFull, WhenFull::wait> when_full = {};
    std::size_t max_subscribers = 64;  ///< At most 1,024.

    /// Puts a new topic in the place of one that is closed. If a subscriber has not yet received
    /// all of that, the opening throws `SharedError::closed`.
    bool reopen = false;

    /// A new subscriber first gets so many of the newest messages. At most the capacity.
    std::size_t history = 0;

    /// Free text that says what the messages are, such as "Pose/2", of at most 4,096 bytes. If the
    /// creator gave one and a later opening gives another, that throws `SharedError::mismatch`.
    std::string type = {};

    /// The name goes with the last user, also one that is killed, and so do the messages.
    bool remove_when_unused = false;
};

/// One reader of a `SharedTopic`, for one thread at a time. Its messages may go to any thread, and
/// outlive it. It stays with the process that made it: in a forked child, receiving and `finished`
/// throw `std::invalid_argument`.
class Subscription {
public:
    /// Receives nothing, as one does that was moved from.
    Subscription() noexcept = default;

    Subscription(Subscription&& other) noexcept = default;
    Subscription& operator=(Subscription&& other) noexcept;
    ~Subscription();

    /// For `for (Message& message : subscription)`, as on a `SharedQueue`.
    [[nodiscard]] detail::shared::MessageLoop<Subscription> begin() {
        return detail::shared::MessageLoop{*this};
    }
    [[nodiscard]] static std::default_sentinel_t end() noexcept { return {}; }

    /// The same loop, which also ends at a request to stop, or when one wait takes too long.
    [[nodiscard]] auto until(Timeout timeout) & {
        return detail::shared::MessagesUntil<Subscription&>{*this, std::move(timeout)};
    }
    [[nodiscard]] auto until(Timeout timeout) && {
        return detail::shared::MessagesUntil<Subscription>{std::move(*this), std::move(timeout)};
    }

    /// Waits for a message. Nothing if the time runs out, or the topic is closed and all is read.
    ///
    /// It can always hold two messages at once. Beyond that, a topic's subscribers share 256, or
    /// its capacity if that is more. Past those it throws `OutOfMemory`, and skips nothing.
    [[nodiscard]] std::optional<Message> receive(const Timeout& timeout = Timeout::never());
    [[nodiscard]] std::optional<Message> try_receive();

    /// As `SharedQueue::ready_fd`. It goes with this subscription.
    [[nodiscard]] int ready_fd();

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
/// It has the sending calls of its base, and lives as a
/// `SharedQueue` does.
class SharedTopic : public detail::shared::Sender {
public:
    using Options = SharedTopicOptions;
    static constexpr const char* name = "SharedTopic";

    /// Both throw as those of `SharedQueue` do. If `when_full` is named and the topic has the
    /// other, the second throws `SharedError::mismatch`.
    [[nodiscard]] static SharedTopic open(const SharedArena& arena, std::string_view topic_name);
    static SharedTopic open_or_create(const SharedArena& arena, std::string_view topic_name,
                                      const Options& options = {});

    /// Throws `OutOfMemory` past `max_subscribers`.
    [[nodiscard]] Subscription subscribe();

    [[nodiscard]] std::size_t subscribers() const;
    [[nodiscard]] WhenFull when_full() const noexcept;

private:
    using Sender::Sender;
};

}  // namespace varena
