#pragma once

#include "shared/channels/spinning.hpp"
#include "shared/channels/users.hpp"
#include "shared/protocol/bell.hpp"

namespace varena::detail::shared {

enum class Awaited : unsigned char { message, room, bytes };

/// Waits for one thing in a channel: it spins briefly, and then sleeps on a bell.
///
/// The dead ring no bell, so a sleeper wakes every tick to look for them. While no death could
/// concern it, it *dozes* for much longer, and then needs to hear every ring: the one that it
/// misses may make another process the holder of a message.
class Waiting {
public:
    /// It bounds the delay if a sender stops or dies between entering a message and ringing.
    static constexpr std::chrono::milliseconds doze{1000};

    Waiting(Awaited awaited, Bell bell, const Users& users,
            const ChannelView<Word>& channel) noexcept
        : awaited_(awaited),
          bell_(bell),
          users_(&users),
          spinning_(&channel.counters->subscribers_end) {}

    /// For room in the arena. `shown_in` is null if the bytes are for no channel yet.
    Waiting(Bell room, const Users* shown_in) noexcept
        : awaited_(Awaited::bytes), bell_(room), users_(shown_in), spinning_(nullptr) {}

    [[nodiscard]] const Bell& bell() const noexcept { return bell_; }

    [[nodiscard]] bool may_doze() const noexcept {
        return awaited_ != Awaited::bytes &&
               !users_->may_others_leave_anything(awaited_ == Awaited::room);
    }

    /// Until `is_over()` or the timeout. After a request to stop, that is not called at all.
    template <std::predicate IsOver>
    void until(const Timeout& timeout, IsOver is_over) {
        if (timeout.stop_requested()) return;
        if (is_over()) return spinning_.note_no_wait();
        if (timeout.length().count() == 0) return;
        const Deadline deadline{timeout};
        if (awaited_ == Awaited::bytes || !spinning_.try_until(deadline, is_over))
            sleep(deadline, timeout.stop_token(), is_over);
    }

private:
    using Clock = Deadline::Clock;

    // So that a steady trickle of messages does not wake all sleepers for each.
    static constexpr int sleeps_before_dozing = 3;

    template <std::predicate IsOver>
    void sleep(const Deadline& deadline, const std::stop_token& stop, IsOver& is_over) {
        const bool is_shown =
            awaited_ != Awaited::message && users_ != nullptr;  // By `varena stat`.
        const Users::Activity shown =
            awaited_ == Awaited::room ? UserState::awaiting_room : UserState::awaiting_bytes;
        if (is_shown) users_->begin(shown);
        const Undo unshow{[&] {
            if (is_shown) users_->end(shown);
        }};
        for (int sleeps = 0;; sleeps = std::min(sleeps + 1, sleeps_before_dozing)) {
            const bool drowsy = sleeps == sleeps_before_dozing && may_doze();
            const std::uint32_t heard = bell_.listen(drowsy ? Bell::every_ring : Bell::its_share);
            if (is_over()) return;
            const Clock::duration left = deadline.left(drowsy && may_doze() ? doze : Users::tick);
            if (left.count() == 0) return;
            bell_.sleep(heard, left, stop);
            if (stop.stop_requested()) return bell_.ring_for_all();  // It may have taken a ring.
            if (is_over()) return;
            if (drowsy && bell_.peek() != heard) sleeps = 0;
        }
    }

    Awaited awaited_;
    Bell bell_;
    const Users* users_;
    Spinning spinning_;
};

}  // namespace varena::detail::shared
