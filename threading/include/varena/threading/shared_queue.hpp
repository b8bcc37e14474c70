#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include <varena/threading/detail/shared/channels/sender.hpp>
#include <varena/threading/message.hpp>

namespace varena {

struct SharedQueueOptions {
    /// The most messages at once, waiting or held. At most 4,194,304, and each takes 144 bytes.
    std::size_t capacity = 1024;
};

/// Hands each message to one receiver, among any number of threads and processes, in each sender's
/// order. If the receiver dies before the message is done, another gets it. So a job runs at least
/// once. Every call is safe from any thread, and in a forked child.
///
/// It has `send`, `send_copy`, `close`, `closed` and `capacity` from its base. The queue lives
/// while it has its name or a user, and `arena.unpublish(name)` removes the name. Copies share one
/// use.
class SharedQueue : public detail::shared::Sender {
public:
    using Options = SharedQueueOptions;
    static constexpr const char* name = "SharedQueue";

    /// Both throw `std::system_error` if the arena is read-only, or the name holds something else.
    /// The first also does if there is no such name.
    [[nodiscard]] static SharedQueue open(const SharedArena& arena, std::string_view queue_name);
    static SharedQueue open_or_create(const SharedArena& arena, std::string_view queue_name,
                                      const Options& options = {});

    /// Waits for a message. Nothing if the time runs out, or the queue is finished. So on a closed
    /// queue it waits for what others hold, unless the calling thread has received one of those.
    [[nodiscard]] std::optional<Message> receive(Timeout timeout = Timeout::never());
    [[nodiscard]] std::optional<Message> try_receive();

    /// Whether it is closed, with every message done.
    [[nodiscard]] bool finished() const;

    /// The messages that are waiting.
    [[nodiscard]] std::size_t size() const;

private:
    using Sender::Sender;
};

}  // namespace varena
