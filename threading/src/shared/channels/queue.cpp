#include "shared/channels/queue.hpp"

#include <cstdio>
#include <mutex>

#include <varena/core/detail/cancellation.hpp>
#include <varena/threading/shared_queue.hpp>

namespace varena::detail::shared {
namespace {

SlotState::Phase phase_of(const SlotOf<Word>& slot) noexcept {
    return SlotState{slot.state}.phase();
}

}  // namespace

Queue::Queue(OpenedChannel opened) : Channel(std::move(opened), SharedQueue::name) {}

template <std::predicate<const SlotOf<Word>&> Such>
bool Queue::any_slot(std::atomic<std::size_t>& last, Such such) const noexcept {
    // Relaxed: any place will do to start from.
    std::size_t slot = last.load(std::memory_order_relaxed);
    for (std::size_t left = slots().size(); left != 0; --left) {
        if (such(slots()[slot])) {
            if (left != slots().size()) last.store(slot, std::memory_order_relaxed);
            return true;
        }
        slot = slot + 1 != slots().size() ? slot + 1 : 0;
    }
    return false;
}

Stage Queue::stage() noexcept {
    Word& closed = view().counters->closed;
    if (const std::uint64_t seen = closed; seen != 1)
        return seen == 0 ? Stage::open : Stage::finished;
    // Once closed, a free slot stays free, but for a sender that is about to give it up.
    bool any_set_aside = false;
    const auto is_unfinished = [&](const SlotOf<Word>& slot) {
        const SlotState::Phase phase = phase_of(slot);
        any_set_aside = any_set_aside || phase == SlotState::set_aside;
        return phase != SlotState::free && phase != SlotState::set_aside;
    };
    if (any_slot(last_unfinished_, is_unfinished)) return Stage::draining;
    if (!any_set_aside) {
        closed = 2;
        return Stage::finished;
    }
    log_may_lag_ = true;
    return Stage::finished_but_for_failed;
}

std::size_t Queue::waiting() {
    const std::lock_guard guard{resting_mutex_};
    return protocol_.waiting(returned_);
}

void Queue::catch_up_set_aside() {
    if (log_may_lag_.exchange(false)) set_aside_.scan();
    set_aside_.catch_up();
}

std::size_t Queue::count_set_aside() {
    const std::lock_guard guard{resting_mutex_};
    catch_up_set_aside();
    return set_aside_.count();
}

// While there is room, looking for the dead is left to the receivers.
std::optional<std::size_t> Queue::try_claim() {
    if (const std::optional<std::size_t> slot = slots().try_claim(owner())) [[likely]]
        return slot;
    begin_call();
    const auto may_make_room = [](const SlotOf<Word>& slot) {
        return phase_of(slot) != SlotState::set_aside;
    };
    if (any_slot(last_not_set_aside_, may_make_room)) return try_claim_thoroughly();
    log_may_lag_ = true;
    fail(SharedError::blocked,
         "is full of messages that were set aside; `varena requeue` puts them back, and "
         "try_receive_failed() takes them out");
}

bool Queue::try_enter(std::size_t slot) noexcept {
    protocol_.enter(slot, owner());
    for_messages().bell().ring_for_one();
    return true;
}

void Queue::recover(Deaths& deaths) noexcept {
    const auto is_gone = [&](Owner each) { return deaths.is_gone(each); };
    for (std::size_t left = protocol_.recover(owner(), contents(), is_gone); left != 0; --left)
        report_set_aside();
}

void Queue::report_set_aside() const noexcept {
    const NoCancellation uncancelled;
    const std::size_t failures = view().max_failures;
    std::fprintf(stderr,
                 "varena: %s has set a message aside after %zu failure%s; `varena requeue` puts it "
                 "back\n",
                 label().c_str(), failures, failures != 1 ? "s" : "");
}

std::optional<std::size_t> Queue::try_take(Owner self) {
    if (protocol_.has_returns()) [[unlikely]] {
        const std::lock_guard guard{resting_mutex_};
        if (const auto slot = protocol_.try_take_returned(self, returned_)) return slot;
    }
    return protocol_.try_take_next(self);
}

Receipt Queue::receipt_for(std::size_t slot) noexcept {
    Word& thread = slots()[slot].thread;
    const Receipt receipt{slot, protocol_.tally(slot).attempts, thread.load()};
    thread.store(os::thread_token(), released);
    return receipt;
}

std::optional<Receipt> Queue::receive(Timeout timeout) {
    const auto nothing_will_come = [&] {
        if (is_finished(stage())) return true;
        const std::uint64_t thread = os::thread_token();
        return std::ranges::any_of(view().slots,
                                   [&](const SlotOf<Word>& slot) { return slot.thread == thread; });
    };
    std::optional<std::size_t> slot;
    const bool waits = timeout.length().count() != 0;
    for_messages().until(timeout, [&] {
        slot = try_take(begin_call());
        return slot || (waits && is_closed() && nothing_will_come());
    });
    if (!slot) return std::nullopt;
    const Receipt receipt = receipt_for(*slot);
    if (receipt.attempts > 1) [[unlikely]]
        ++header().redeliveries;
    return receipt;
}

std::optional<Receipt> Queue::try_receive_set_aside() {
    const Owner self = begin_call();
    const std::lock_guard guard{resting_mutex_};
    catch_up_set_aside();
    const std::optional<std::size_t> slot = set_aside_.try_take(self);
    return slot ? std::optional{receipt_for(*slot)} : std::nullopt;
}

// Returns whether the caller has forgotten `done()`.
bool Queue::begin_ending(const Receipt& receipt, Ending ending) noexcept {
    race_detector::going_out(attachment().image());
    std::uint64_t mark = 0;
    if (ending == Ending::unread) {
        mark = unread_watch_.next_mark(receipt.unread_mark);
    } else {
        unread_watch_.end_run();
    }
    slots()[receipt.slot].thread.store(mark, released);
    return UnreadWatch::is_third_time(mark);
}

void Queue::end(const Receipt& receipt, Ending ending) noexcept {
    const std::size_t slot = receipt.slot;
    const bool forgotten = begin_ending(receipt, ending);
    switch (ending) {
        case Ending::done: return free_slot(slot);
        case Ending::retried:
        case Ending::thrown: protocol_.retry(slot, owner()); break;
        case Ending::unread:
        case Ending::left_loop: protocol_.put_back(slot); break;
        case Ending::failed:
            if (!protocol_.lay_down(slot)) break;
            report_set_aside();
            return wake_all();  // The queue may now be finished, or blocked.
    }
    for_messages().bell().ring_for_one();
    if (forgotten) misuse(MisuseKind::unread_message, SharedQueue::name, this);
}

// Only `done` and `retry` take such a message from the side, so that a fault in the code that looks
// at it sends it to no worker.
void Queue::end_set_aside(const Receipt& receipt, Ending ending) noexcept {
    if (ending == Ending::done) return end(receipt, ending);
    const bool forgotten = begin_ending(receipt, ending);
    if (ending == Ending::retried) {
        protocol_.requeue(receipt.slot, owner());
    } else {
        static_cast<void>(protocol_.lay_down(receipt.slot));
    }
    wake_all();
    if (forgotten) misuse(MisuseKind::unread_message, SharedQueue::name, this);
}

}  // namespace varena::detail::shared
