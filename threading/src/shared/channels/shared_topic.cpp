#include <mutex>
#include <vector>

#include <varena/threading/shared_topic.hpp>

#include "shared/channels/channel_opening.hpp"
#include "shared/channels/message_source.hpp"
#include "shared/channels/topic_protocol.hpp"

namespace varena {
namespace detail::shared {

class Topic final : public Channel {
public:
    explicit Topic(OpenedChannel opened) : Channel(std::move(opened), SharedTopic::name) {}

    [[nodiscard]] const TopicProtocol<Word>& protocol() const noexcept { return protocol_; }
    void free_all_unneeded() noexcept { protocol_.free_all_unneeded(owner(), contents()); }

    /// Whether no message can come any more.
    [[nodiscard]] bool has_ended() const noexcept {
        return is_closed() && std::ranges::none_of(view().slots, [](const SlotOf<Word>& slot) {
                   const SlotState::Phase phase = SlotState{slot.state}.phase();
                   return phase == SlotState::filling || phase == SlotState::ready;
               });
    }

    [[nodiscard]] Stage stage() noexcept override {
        if (!is_closed()) return Stage::open;
        return has_ended() && protocol_.floor() == Ring{view()}.end() ? Stage::finished
                                                                      : Stage::draining;
    }

private:
    // Acquire and release: a sender that goes by the floor comes after the readers that raised it.
    template <std::predicate<std::uint64_t&> Action>
    bool with_known_floor(Action action) noexcept {
        const std::uint64_t before = known_floor_.load(std::memory_order_acquire);
        std::uint64_t floor = before;
        const bool result = action(floor);
        if (floor != before) known_floor_.store(floor, released);
        return result;
    }

    std::optional<std::size_t> try_claim() override {
        begin_call();  // There may be no living subscriber to look for the dead.
        const Ring ring{view()};
        while (true) {
            const std::uint64_t end = ring.end();
            if (!with_known_floor(
                    [&](std::uint64_t& floor) { return protocol_.has_room(end, floor); }))
                return std::nullopt;
            if (const std::optional<std::size_t> slot = slots().try_claim(owner())) [[likely]]
                return slot;
            free_all_unneeded();
            // Other senders may use up all that this has freed.
            const std::optional<std::size_t> slot = try_claim_thoroughly();
            if (slot || ring.end() == end) return slot;
        }
    }

    bool try_enter(std::size_t slot) noexcept override {
        const bool entered = with_known_floor([&](std::uint64_t& floor) {
            return protocol_.try_enter(slot, owner(), contents(), floor);
        });
        if (entered) for_messages().bell().ring_for_all();
        return entered;
    }

    void recover(Deaths& deaths) noexcept override {
        protocol_.recover(owner(), contents(), [&](Owner each) { return deaths.is_gone(each); });
    }

    TopicProtocol<Word> protocol_{view()};
    std::atomic<std::uint64_t> known_floor_{0};
};

/// A place among a topic's subscribers. It lasts as long as its `Subscription` and its messages.
class Subscriber final : public MessageSource {
public:
    explicit Subscriber(std::shared_ptr<Topic> topic)
        : topic_(std::move(topic)), index_(claim_place()), session_(session()) {
        // A last reader may have taken this one for a reader of its message.
        topic_->free_all_unneeded();
        topic_->for_room().bell().ring_for_all();
    }
    Subscriber(const Subscriber&) = delete;
    Subscriber& operator=(const Subscriber&) = delete;

    ~Subscriber() {
        if (is_inert()) return;
        protocol().unsubscribe(index_);
        if (!retried_.empty()) topic_->free_all_unneeded();
    }

    [[nodiscard]] bool is_inert() const noexcept { return session_ != session(); }
    void expect_own() const {
        if (!is_inert()) [[likely]]
            return;
        throw std::invalid_argument(
            "varena::Subscription: this forked child inherited it, and it "
            "is the parent's; subscribe to " +
            topic_->label() + " in the child");
    }
    [[nodiscard]] const Contents& contents() const noexcept { return topic_->contents(); }
    [[nodiscard]] std::optional<Region> region_in(std::size_t slot) const override {
        return topic_->region_in(slot);
    }
    [[nodiscard]] std::uint64_t missed() const noexcept {
        return missed_ + protocol().lost(index_);
    }

    [[nodiscard]] bool is_finished() const {
        expect_own();
        topic_->begin_call();
        return topic_->has_ended() && !any_retried_ && !protocol().has_unread(index_);
    }

    void stop_reading() noexcept {
        protocol().stop_reading(index_, topic_->owner());
        topic_->for_room().bell().ring_for_all();
        topic_->free_all_unneeded();
    }

    std::optional<Receipt> receive(Timeout timeout) {
        expect_own();
        std::optional<Receipt> next = try_take();
        if (next) {
            topic_->for_messages().note_no_wait();
            return next;
        }
        const bool waits = timeout.length().count() != 0;
        topic_->for_messages().until(timeout, [&] {
            topic_->begin_call();
            next = try_take();
            if (next) return true;
            if (!waits || !topic_->has_ended()) return false;
            next = try_take();
            return true;
        });
        return next;
    }

    [[nodiscard]] std::uint64_t session() const noexcept override {
        return topic_->attachment().session();
    }

    void end(const Receipt& receipt, Ending ending) noexcept override {
        switch (ending) {
            case Ending::done:
            case Ending::unread:
            case Ending::failed: return finish(receipt.slot);
            case Ending::retried:
            case Ending::thrown: return give_again({receipt.slot, receipt.attempts + 1});
            case Ending::left_loop: return give_again(receipt);
        }
    }

private:
    void finish(std::size_t slot) noexcept {
        race_detector::going_out(topic_->attachment().image());
        protocol().unpin(index_, slot, topic_->owner(), contents());
        --held();
    }

    void give_again(const Receipt& receipt) noexcept {
        try {
            const std::lock_guard guard{mutex_};
            retried_.push_back(receipt);
            any_retried_ = true;
        } catch (const std::bad_alloc&) {
            return finish(receipt.slot);
        }
        topic_->for_messages().bell().ring_for_all();
    }

    [[nodiscard]] const TopicProtocol<Word>& protocol() const noexcept {
        return topic_->protocol();
    }
    [[nodiscard]] Word& held() const noexcept { return topic_->view().subscribers[index_].held; }

    [[nodiscard]] std::size_t claim_place() const {
        const Owner owner = topic_->begin_call();
        if (const std::optional<std::size_t> index = protocol().try_subscribe(owner)) return *index;
        topic_->recover_from_deaths();
        if (const std::optional<std::size_t> index = protocol().try_subscribe(owner)) return *index;
        refuse(Limit::participants, 0, "it has as many subscribers as max_subscribers allows");
        raise_refusal(SharedTopic::name);
    }

    [[nodiscard]] bool pins_fit() const noexcept {
        std::size_t beyond = 0;
        for (const SubscriberOf<Word>& each : protocol().subscribers())
            beyond += std::max<std::size_t>(each.held, sure_pins) - sure_pins;
        return beyond <= spare_pins(topic_->view().capacity);
    }

    // So that a sender always finds a slot.
    void count_pin() const {
        if (++held() <= sure_pins || pins_fit()) [[likely]]
            return;
        topic_->recover_from_deaths();
        if (pins_fit()) return;
        --held();
        refuse(Limit::capacity, 0, "its subscribers hold too many messages that are not done");
        raise_refusal(SharedTopic::name);
    }

    std::optional<Receipt> try_take() {
        if (any_retried_) [[unlikely]] {
            const std::lock_guard guard{mutex_};
            const Receipt oldest = retried_.front();
            retried_.erase(retried_.begin());
            any_retried_ = !retried_.empty();
            if (oldest.attempts > 1) ++topic_->header().redeliveries;
            return oldest;
        }
        if (!protocol().has_unread(index_)) return std::nullopt;
        count_pin();
        const auto [slot, missed] = protocol().read(index_, topic_->owner(), contents());
        if (missed != 0) missed_ += missed;
        topic_->for_room().bell().ring_for_one();
        return Receipt{slot, 1};
    }

    std::shared_ptr<Topic> topic_;
    std::size_t index_;
    std::uint64_t session_;
    std::uint64_t missed_ = 0;
    ForkSafeMutex mutex_;
    std::vector<Receipt> retried_;
    std::atomic<bool> any_retried_{false};
};

}  // namespace detail::shared

using namespace detail::shared;

Subscription& Subscription::operator=(Subscription&& other) noexcept {
    detail::move_assign(*this, other);
    return *this;
}

Subscription::~Subscription() {
    if (subscriber_ != nullptr && !subscriber_->is_inert()) subscriber_->stop_reading();
}

std::optional<Message> Subscription::receive(Timeout timeout) {
    if (subscriber_ == nullptr) return std::nullopt;
    const std::optional<Receipt> next = subscriber_->receive(timeout);
    if (!next) return std::nullopt;
    return MessageSource::message(subscriber_, subscriber_->contents().read(next->slot), *next);
}

std::optional<Message> Subscription::try_receive() { return receive(std::chrono::seconds{0}); }

bool Subscription::finished() const { return subscriber_ == nullptr || subscriber_->is_finished(); }

std::uint64_t Subscription::missed() const noexcept {
    return subscriber_ != nullptr && !subscriber_->is_inert() ? subscriber_->missed() : 0;
}

SharedTopic SharedTopic::open(const SharedArena& arena, std::string_view topic_name) {
    return SharedTopic{open_channel(arena, topic_name, ChannelFamily::topic, make_channel<Topic>)};
}

SharedTopic SharedTopic::open_or_create(const SharedArena& arena, std::string_view topic_name,
                                        const Options& options) {
    check_channel_option(name, "capacity", options.capacity, most_messages);
    check_channel_option(name, "max_subscribers", options.max_subscribers, most_subscribers);
    const bool waits = options.when_full == WhenFull::wait;
    const ChannelIdentity identity{
        .kind = waits ? ChannelKind::topic_that_waits : ChannelKind::topic_that_drops,
        .capacity = options.capacity,
        .max_subscribers = options.max_subscribers};
    SharedTopic topic{
        open_or_create_channel(arena, topic_name, identity, options.reopen, make_channel<Topic>)};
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
