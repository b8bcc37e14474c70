#pragma once

#include <cstddef>
#include <iterator>
#include <optional>
#include <ranges>
#include <string>
#include <string_view>
#include <utility>

#include <varena/threading/detail/shared/channels/message_loop.hpp>
#include <varena/threading/detail/shared/channels/sender.hpp>
#include <varena/threading/message.hpp>

namespace varena {

struct SharedQueueOptions {
    /// The most messages at once, waiting, held or set aside. At most 4,194,304, and each takes 145
    /// bytes.
    std::size_t capacity = 1024;

    /// After so many failures a message is set aside. A failure is `fail()`, or the death of the
    /// process that has the message. It may be `unlimited`.
    std::size_t max_failures = 3;

    /// Puts a new queue in the place of one that is finished. If that is closed and still has
    /// messages, also ones that are set aside, the opening throws `SharedError::closed`.
    bool reopen = false;

    /// Free text that says what the messages are, such as "Pose/2", of at most 4,096 bytes. If the
    /// creator gave one and a later opening gives another, that throws `SharedError::mismatch`.
    std::string type = {};

    /// The name goes with the last user, also one that is killed, and so do the messages.
    bool remove_when_unused = false;
};

/// Hands each message to one receiver, among any number of threads and processes, in each sender's
/// order. If the receiver dies before the message is done, another gets it. So a job runs at least
/// once. Every call is safe from any thread, and in a forked child.
///
/// It has the sending calls of its base. The queue lives
/// while it has its name or a user, and `arena.unpublish(name)` removes the name. Copies share one
/// use.
class SharedQueue : public detail::shared::Sender {
public:
    using Options = SharedQueueOptions;
    static constexpr const char* name = "SharedQueue";

    /// Both throw `std::system_error` if the arena is read-only, or the name holds something else.
    /// The first also does if there is no such name. A queue that exists keeps its own options.
    [[nodiscard]] static SharedQueue open(const SharedArena& arena, std::string_view queue_name);
    static SharedQueue open_or_create(const SharedArena& arena, std::string_view queue_name,
                                      const Options& options = {});

    /// For `for (Message& job : queue)`, which ends when `receive()` gives nothing. A job is done
    /// when the loop comes round. An exception retries it, and any other way out of the loop puts
    /// it back in its place.
    [[nodiscard]] detail::shared::MessageLoop<SharedQueue> begin() {
        return detail::shared::MessageLoop{*this};
    }
    [[nodiscard]] static std::default_sentinel_t end() noexcept { return {}; }

    /// The same loop, which also ends at a request to stop, or when one wait takes too long.
    [[nodiscard]] auto until(Timeout timeout) & {
        return detail::shared::MessagesUntil<SharedQueue&>{*this, std::move(timeout)};
    }
    [[nodiscard]] auto until(Timeout timeout) && {
        return detail::shared::MessagesUntil<SharedQueue>{std::move(*this), std::move(timeout)};
    }

    /// Waits for a message. Nothing if the time runs out, or the queue is finished. So on a closed
    /// queue it waits for what others hold, unless the calling thread has received one of those.
    [[nodiscard]] std::optional<Message> receive(const Timeout& timeout = Timeout::never());
    [[nodiscard]] std::optional<Message> try_receive();

    /// A descriptor for `poll` or an event loop. It is readable while `try_receive` may give a
    /// message, or the queue is finished. Neither read nor close it: it goes with the last copy of
    /// this object and its messages. The first call starts a thread, and throws `std::system_error`
    /// if it cannot. A forked child must call again.
    [[nodiscard]] int ready_fd();

    /// The oldest message that is set aside. `retry()` puts it at the end of the queue with no
    /// failures. `done()` discards it, as does its end after a read. Otherwise it stays aside.
    [[nodiscard]] std::optional<Message> try_receive_failed();

    /// Whether it is closed, with every message done or set aside.
    [[nodiscard]] bool finished() const;

    /// The messages that are waiting.
    [[nodiscard]] std::size_t size() const;

    /// The messages that are set aside.
    [[nodiscard]] std::size_t failed() const;

    [[nodiscard]] std::size_t max_failures() const noexcept;

private:
    using Sender::Sender;
};

}  // namespace varena

/// `size()` does not say how many messages a loop will get.
template <>
inline constexpr bool std::ranges::disable_sized_range<varena::SharedQueue> = true;
