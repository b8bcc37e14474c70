#include <varena/threading/shared_topic.hpp>

#include "shared/channels/channel_opening.hpp"
#include "shared/channels/subscriber.hpp"

namespace varena {

using namespace detail::shared;

Subscription& Subscription::operator=(Subscription&& other) noexcept {
    detail::move_assign(*this, other);
    return *this;
}

Subscription::~Subscription() {
    if (subscriber_ != nullptr && !subscriber_->is_inert()) subscriber_->stop_reading();
}

std::optional<Message> Subscription::receive(const Timeout& timeout) {
    if (subscriber_ == nullptr) return std::nullopt;
    const std::optional<Receipt> next = subscriber_->receive(timeout);
    if (!next) return std::nullopt;
    return MessageSource::message(subscriber_, *next);
}

std::optional<Message> Subscription::try_receive() { return receive(std::chrono::seconds{0}); }

int Subscription::ready_fd() {
    if (subscriber_ != nullptr) return subscriber_->ready_fd();
    throw std::invalid_argument(
        "varena::Subscription: it has no topic, because it was made empty or moved from");
}

bool Subscription::finished() const { return subscriber_ == nullptr || subscriber_->is_finished(); }

std::uint64_t Subscription::missed() const noexcept {
    return subscriber_ != nullptr && !subscriber_->is_inert() ? subscriber_->missed() : 0;
}

SharedTopic SharedTopic::open(const SharedArena& arena, std::string_view topic_name) {
    return SharedTopic{open_channel(arena, topic_name, ChannelFamily::topic)};
}

SharedTopic SharedTopic::open_or_create(const SharedArena& arena, std::string_view topic_name,
                                        const Options& options) {
    check_channel_option(name, "capacity", options.capacity, most_messages);
    check_channel_option(name, "max_subscribers", options.max_subscribers, most_subscribers);
    if (options.history > options.capacity)
        detail::bad_option(name, "history", options.history, "at most the capacity,",
                           options.capacity);
    const bool waits = options.when_full == WhenFull::wait;
    const ChannelIdentity identity{
        .kind = waits ? ChannelKind::topic_that_waits : ChannelKind::topic_that_drops,
        .capacity = options.capacity,
        .max_subscribers = options.max_subscribers,
        .history = options.history};
    SharedTopic topic{open_or_create_channel(
        arena, topic_name, {identity, options.type, options.reopen, options.remove_when_unused})};
    if (options.when_full.is_named() && topic.when_full() != options.when_full) {
        topic.channel()->fail(SharedError::mismatch,
                              waits
                                  ? "has WhenFull::drop_oldest, but WhenFull::wait was asked for"
                                  : "has WhenFull::wait, but WhenFull::drop_oldest was asked for");
    }
    return topic;
}

WhenFull SharedTopic::when_full() const noexcept {
    return channel()->view().kind == ChannelKind::topic_that_waits ? WhenFull::wait
                                                                   : WhenFull::drop_oldest;
}

Subscription SharedTopic::subscribe() {
    return Subscription{std::make_shared<Subscriber>(std::static_pointer_cast<Topic>(channel()))};
}

std::size_t SharedTopic::subscribers() const {
    channel()->begin_call();
    return static_cast<std::size_t>(
        std::ranges::count_if(channel()->view().subscribers, [](const SubscriberOf<Word>& each) {
            return SubscriberState{each.state}.phase() == SubscriberState::reading;
        }));
}

}  // namespace varena
