#include "shared/channels/subscriber.hpp"

#include <mutex>

#include <varena/vm/detail/os_process.hpp>

namespace varena::detail::shared {

Subscriber::Subscriber(std::shared_ptr<Topic> topic)
    : MessageSource(topic.get()),
      topic_(std::move(topic)),
      index_(claim_place()),
      session_(session()) {
    topic_->for_room().bell().ring_for_all();  // A sender may have seen its first, lower cursor.
}

Subscriber::~Subscriber() {
    if (is_inert()) return;
    for (const Receipt& each : retried_) finish(each.slot);
    protocol().unsubscribe(index_);
    topic_->users().end(UserState::subscribed);
}

std::size_t Subscriber::claim_place() const {
    topic_->join();
    auto subscribing = topic_->users().during(UserState::subscribed);
    std::optional<std::size_t> index =
        protocol().try_subscribe(topic_->owner(), topic_->contents());
    if (!index) {
        topic_->recover_from_deaths();
        index = protocol().try_subscribe(topic_->owner(), topic_->contents());
    }
    if (!index) {
        refuse(Limit::participants, 0, "it has as many subscribers as max_subscribers allows");
        raise_refusal(topic_->who());
    }
    subscribing.dismiss();
    return *index;
}

void Subscriber::stop_reading() noexcept {
    ready_fd_.close();
    protocol().stop_reading(index_, topic_->owner(), topic_->contents());
    topic_->for_room().bell().ring_for_all();
}

void Subscriber::expect_own() const {
    if (!is_inert()) [[likely]]
        return;
    throw std::invalid_argument(
        "varena::Subscription: this forked child inherited it, and it is the parent's; subscribe "
        "to " +
        topic_->label() + " in the child");
}

// Dead subscribers are left to the senders, whom they hold up. Else each of hundreds that are idle
// would ask the kernel about all the others.
void Subscriber::look_for_the_dead() {
    topic_->expect_sound();
    const Moment now = os::now();
    if (now < next_look_.load()) return;
    next_look_ = now + Users::tick.count() / 2;
    if (topic_->users().may_others_leave_anything(false)) topic_->begin_call();
}

bool Subscriber::is_finished() {
    expect_own();
    look_for_the_dead();
    return topic_->has_ended() && !any_retried_ && !protocol().has_unread(index_);
}

bool Subscriber::may_give_or_has_finished() noexcept {
    return any_retried_ || protocol().has_unread(index_) || topic_->has_ended();
}

int Subscriber::ready_fd() {
    expect_own();
    return ready_fd_.get();
}

std::optional<Receipt> Subscriber::receive(const Timeout& timeout) {
    expect_own();
    std::optional<Receipt> next;
    topic_->for_messages().until(timeout, [&] {
        next = try_take();
        if (next) return true;
        look_for_the_dead();
        if (timeout.length().count() == 0 || !topic_->has_ended()) return false;
        next = try_take();
        return true;
    });
    ready_fd_.after_receive(next.has_value());
    return next;
}

std::optional<Receipt> Subscriber::try_take() {
    if (any_retried_) [[unlikely]] {
        const std::lock_guard guard{mutex_};
        const Receipt oldest = retried_.front();
        retried_.pop_front();
        any_retried_ = !retried_.empty();
        if (oldest.attempts > 1) ++topic_->header().redeliveries;
        return oldest;
    }
    if (!protocol().has_unread(index_)) return std::nullopt;
    count_pin();
    const auto reading = protocol().try_read(index_, topic_->owner(), topic_->contents());
    if (!reading) {
        uncount_pin();
        return std::nullopt;
    }
    missed_ += reading->missed;
    place().last_received.store(os::now(), released);
    place().last_reader.store(os::thread_token(), released);
    topic_->for_room().bell().ring_for_one();
    return Receipt{reading->slot, 1};
}

// Pins are bounded, so that a sender always finds a slot. The shared count of the spare ones is
// only a hint, which a death leaves too high until the recovery.
void Subscriber::count_pin() const {
    const std::size_t spare = spare_pins(topic_->view().capacity);
    if (++place().held <= sure_pins ||
        std::cmp_less_equal(static_cast<std::int64_t>(++topic_->view().counters->spare_pins_used),
                            spare)) [[likely]]
        return;
    topic_->recover_from_deaths();
    if (count_spare_pins_used(protocol()) <= spare) return;
    uncount_pin();
    refuse(Limit::capacity, 0, "its subscribers hold too many messages that are not done");
    raise_refusal(topic_->who());
}

void Subscriber::uncount_pin() const noexcept {
    if (place().held-- > sure_pins) --topic_->view().counters->spare_pins_used;
}

void Subscriber::end(const Receipt& receipt, Ending ending) noexcept {
    switch (ending) {
        case Ending::done:
        case Ending::unread:
        case Ending::failed:
        case Ending::set_aside: return finish(receipt.slot);
        case Ending::retried:
        case Ending::thrown: return give_again({receipt.slot, receipt.attempts + 1});
        case Ending::left_loop: return give_again(receipt);
    }
}

void Subscriber::finish(std::size_t slot) noexcept {
    race_detector::going_out(topic_->attachment().image());
    protocol().unpin(index_, slot, topic_->owner(), topic_->contents());
    uncount_pin();
}

void Subscriber::give_again(const Receipt& receipt) noexcept {
    try {
        const std::lock_guard guard{mutex_};
        retried_.push_back(receipt);
        any_retried_ = true;
    } catch (const std::bad_alloc&) {
        return finish(receipt.slot);
    }
    topic_->for_messages().bell().ring_for_all();
}

}  // namespace varena::detail::shared
