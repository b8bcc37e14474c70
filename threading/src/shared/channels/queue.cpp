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

Queue::Queue(OpenedChannel opened)
    : Channel(std::move(opened), SharedQueue::name), MessageSource(this) {}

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

bool Queue::may_free_bytes() noexcept {
    const std::uint64_t thread = os::thread_token();
    return any_slot(last_with_bytes_, [&](const SlotOf<Word>& slot) {
        return content_of(slot) != Content::bytes && phase_of(slot) != SlotState::set_aside &&
               slot.holders != thread;
    });
}

bool Queue::may_give_or_has_finished() noexcept {
    return protocol_.may_have_message() || is_finished(stage());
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
    if (any_slot(last_not_set_aside_, may_make_room)) return try_claim_unhinted();
    log_may_lag_ = true;
    fail(SharedError::blocked,
         "is full of messages that were set aside; `varena requeue` puts them back, and "
         "try_receive_failed() takes them out");
}

// A stopped process may be hiding a slot. Looking takes under a hundredth of the time.
std::optional<std::size_t> Queue::try_claim_unhinted() noexcept {
    const Moment now = os::now();
    if (now < next_restoring_.load()) return std::nullopt;
    const std::size_t step = std::min<std::size_t>(slots().size(), 1024);
    next_restoring_ = now + step / 256;
    const std::size_t first = restorings_++ % divide_up(slots().size(), step) * step;
    return slots().restore_hints(first, step) ? slots().try_claim(owner()) : std::nullopt;
}

bool Queue::try_enter(std::size_t slot) noexcept {
    if (!protocol_.try_enter(slot, owner())) return false;
    for_messages().bell().ring_for_one();
    return true;
}

bool Queue::recover(Deaths& deaths) noexcept {
    const auto is_gone = [&](Owner each) { return deaths.is_gone(each); };
    for (std::size_t left = protocol_.recover(owner(), contents(), is_gone); left != 0; --left)
        report_set_aside(Ending::failed);
    return true;
}

void Queue::report_set_aside(Ending ending) const noexcept {
    const NoCancellation uncancelled;
    const std::size_t failures = ending == Ending::failed ? view().max_failures : 1;
    std::fprintf(stderr,
                 "varena: %s has set a message aside after %zu failure%s; `varena requeue` puts it "
                 "back\n",
                 label().c_str(), failures, failures != 1 ? "s" : "");
}

// A process counts as busy from before it takes a message until that has ended.
std::optional<Receipt> Queue::try_take() {
    const Moment now = begin_call();
    if (!protocol_.may_have_message()) {
        expect_sound();
        return std::nullopt;
    }
    auto holding = users().during(UserState::busy);
    std::optional<std::size_t> slot;
    if (protocol_.has_returns()) [[unlikely]] {
        const std::lock_guard guard{resting_mutex_};
        slot = protocol_.try_take_returned(owner(), returned_);
    }
    if (!slot) slot = protocol_.try_take_next(owner());
    if (!slot) return std::nullopt;
    holding.dismiss();
    return receipt_for(*slot, now);
}

Receipt Queue::receipt_for(std::size_t slot, Moment now) noexcept {
    Word& holder = slots()[slot].holders;
    const Receipt receipt{slot, protocol_.tally(slot).attempts, holder.load()};
    holder.store(os::thread_token(), released);
    set_received_at(slots()[slot], now);
    return receipt;
}

bool Queue::is_held_by_this_thread() noexcept {
    const std::uint64_t thread = os::thread_token();
    return users().is_this_process_busy() &&
           any_slot(last_of_this_thread_,
                    [&](const SlotOf<Word>& slot) { return slot.holders == thread; });
}

std::optional<Receipt> Queue::receive(const Timeout& timeout) {
    std::optional<Receipt> receipt;
    bool has_looked_for_own = false;  // A thread that waits gets no message to hold.
    for_messages().until(timeout, [&] {
        receipt = try_take();
        if (receipt) return true;
        if (timeout.length().count() == 0 || !is_closed()) return false;
        return is_finished(stage()) ||
               (!std::exchange(has_looked_for_own, true) && is_held_by_this_thread());
    });
    ready_fd_.after_receive(receipt.has_value());
    if (receipt && receipt->attempts > 1) [[unlikely]]
        ++header().redeliveries;
    return receipt;
}

std::optional<Receipt> Queue::try_receive_set_aside() {
    const Moment now = begin_call();
    auto holding = users().during(UserState::busy);
    const std::lock_guard guard{resting_mutex_};
    catch_up_set_aside();
    const std::optional<std::size_t> slot = set_aside_.try_take(owner());
    if (!slot) return std::nullopt;
    holding.dismiss();
    return receipt_for(*slot, now);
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
    slots()[receipt.slot].holders.store(mark, released);
    return UnreadWatch::is_third_time(mark);
}

void Queue::end(const Receipt& receipt, Ending ending) noexcept {
    const std::size_t slot = receipt.slot;
    const Undo held{[this] { users().end(UserState::busy); }};
    const bool forgotten = begin_ending(receipt, ending);
    switch (ending) {
        case Ending::done: return free_slot(slot);
        case Ending::retried:
        case Ending::thrown: protocol_.retry(slot, owner()); break;
        case Ending::unread:
        case Ending::left_loop: protocol_.put_back(slot); break;
        case Ending::set_aside: protocol_.give_up(slot); [[fallthrough]];
        case Ending::failed:
            if (!protocol_.lay_down(slot)) break;
            report_set_aside(ending);
            return wake_all();  // The queue may now be finished, or blocked.
    }
    for_messages().bell().ring_for_one();
    if (forgotten) misuse(MisuseKind::unread_message, SharedQueue::name, this);
}

// Only `done` and `retry` take such a message from the side, so that a fault in the code that looks
// at it sends it to no worker.
void Queue::end_set_aside(const Receipt& receipt, Ending ending) noexcept {
    if (ending == Ending::done) return end(receipt, ending);
    const Undo held{[this] { users().end(UserState::busy); }};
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
