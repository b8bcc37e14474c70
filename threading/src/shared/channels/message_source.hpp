#pragma once

#include <varena/threading/message.hpp>

#include "shared/channels/channel.hpp"

namespace varena::detail::shared {

/// A queue or a subscriber, as its messages see it.
class MessageSource {
public:
    [[nodiscard]] Channel& channel() const noexcept { return *channel_; }

    /// Differs in a forked child from that in which a message was received.
    [[nodiscard]] std::uint64_t session() const noexcept {
        return channel_->attachment().session();
    }

    virtual void end(const Receipt& receipt, Ending ending) noexcept = 0;

    static std::optional<Message> message(std::shared_ptr<MessageSource> source,
                                          const Receipt& receipt) noexcept;

    struct Job {
        const Channel* queue;
        std::size_t slot;
    };

    /// Where a message lies that is to move on. Throws `std::invalid_argument` unless this process
    /// holds it, from a queue in the arena of `image`.
    static Job job_in(const Message& message, const Image& image);

protected:
    explicit MessageSource(Channel* channel) noexcept : channel_(channel) {}
    ~MessageSource() = default;

private:
    Channel* channel_;
};

}  // namespace varena::detail::shared
