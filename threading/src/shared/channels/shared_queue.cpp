#include <varena/threading/shared_queue.hpp>

#include "shared/channels/channel_opening.hpp"
#include "shared/channels/queue.hpp"

namespace varena {

using namespace detail::shared;

namespace {

Queue& queue_in(const std::shared_ptr<Channel>& channel) noexcept {
    return static_cast<Queue&>(*channel);
}

std::optional<Message> message_from(const std::shared_ptr<Channel>& channel, MessageSource& source,
                                    const std::optional<Receipt>& receipt) noexcept {
    if (!receipt) return std::nullopt;
    return MessageSource::message({channel, &source}, *receipt);
}

}  // namespace

SharedQueue SharedQueue::open(const SharedArena& arena, std::string_view queue_name) {
    return SharedQueue{open_channel(arena, queue_name, ChannelFamily::queue)};
}

SharedQueue SharedQueue::open_or_create(const SharedArena& arena, std::string_view queue_name,
                                        const Options& options) {
    check_channel_option(name, "capacity", options.capacity, most_messages);
    if (options.max_failures == 0)
        detail::bad_option(name, "max_failures", 0, "at least 1, or varena::unlimited");
    const ChannelIdentity identity{.kind = ChannelKind::queue,
                                   .capacity = options.capacity,
                                   .max_failures = options.max_failures,
                                   .rest_log_size = rest_log_size_for(options.capacity)};
    return SharedQueue{open_or_create_channel(
        arena, queue_name, {identity, options.type, options.reopen, options.remove_when_unused})};
}

std::optional<Message> SharedQueue::receive(const Timeout& timeout) {
    Queue& queue = queue_in(channel());
    return message_from(channel(), queue, queue.receive(timeout));
}

int SharedQueue::ready_fd() { return queue_in(channel()).ready_fd(); }

std::optional<Message> SharedQueue::try_receive() { return receive(std::chrono::seconds{0}); }

std::optional<Message> SharedQueue::try_receive_failed() {
    Queue& queue = queue_in(channel());
    return message_from(channel(), queue.set_aside_source(), queue.try_receive_set_aside());
}

bool SharedQueue::finished() const {
    channel()->begin_call();
    return is_finished(channel()->stage());
}

std::size_t SharedQueue::size() const {
    channel()->begin_call();
    return queue_in(channel()).waiting();
}

std::size_t SharedQueue::failed() const {
    channel()->begin_call();
    return queue_in(channel()).count_set_aside();
}

std::size_t SharedQueue::max_failures() const noexcept { return channel()->view().max_failures; }

}  // namespace varena
