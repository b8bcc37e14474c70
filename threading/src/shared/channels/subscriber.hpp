#pragma once

#include <list>

#include "shared/channels/message_source.hpp"
#include "shared/channels/ready_fd.hpp"
#include "shared/channels/topic.hpp"

namespace varena::detail::shared {

/// A place among a topic's subscribers. It lasts as long as its `Subscription` and its messages.
class Subscriber final : public MessageSource, ReadyFd::Source {
public:
    explicit Subscriber(std::shared_ptr<Topic> topic);
    Subscriber(const Subscriber&) = delete;
    Subscriber& operator=(const Subscriber&) = delete;
    ~Subscriber();

    /// Whether this is a forked child of the process that subscribed.
    [[nodiscard]] bool is_inert() const noexcept { return session_ != session(); }

    // These three throw `std::invalid_argument` if it is inert.
    std::optional<Receipt> receive(const Timeout& timeout);
    [[nodiscard]] bool is_finished();
    [[nodiscard]] int ready_fd();

    [[nodiscard]] std::uint64_t missed() const noexcept {
        return missed_ + protocol().lost(index_);
    }

    /// For the end of the `Subscription`.
    void stop_reading() noexcept;

    void end(const Receipt& receipt, Ending ending) noexcept override;

private:
    [[nodiscard]] bool may_give_or_has_finished() noexcept override;
    void look_for_the_dead() override;

    [[nodiscard]] const TopicProtocol<Word>& protocol() const noexcept {
        return topic_->protocol();
    }
    [[nodiscard]] SubscriberOf<Word>& place() const noexcept {
        return topic_->view().subscribers[index_];
    }

    void expect_own() const;
    [[nodiscard]] std::size_t claim_place() const;
    std::optional<Receipt> try_take();
    void count_pin() const;
    void uncount_pin() const noexcept;
    void finish(std::size_t slot) noexcept;
    void give_again(const Receipt& receipt) noexcept;

    std::shared_ptr<Topic> topic_;
    std::size_t index_;
    std::uint64_t session_;
    std::uint64_t missed_ = 0;
    std::atomic<Moment> next_look_{0};
    ForkSafeMutex mutex_;
    std::list<Receipt> retried_;
    std::atomic<bool> any_retried_{false};
    ReadyFd ready_fd_{*topic_, *this};
};

}  // namespace varena::detail::shared
