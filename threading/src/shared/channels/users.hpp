#pragma once

#include <atomic>
#include <bitset>
#include <functional>

#include "shared/format/channel_layout.hpp"
#include "shared/format/image.hpp"

namespace varena::detail::shared {

/// Tells who is gone, and asks the kernel only once about each.
class Deaths {
public:
    explicit Deaths(const Image& image) noexcept : image_(&image) {}
    bool is_gone(Owner owner) noexcept;

private:
    const Image* image_;
    std::bitset<most_participants + 1> gone_;
    std::array<Owner, most_participants + 1> asked_{};
};

/// What the participants are doing in a channel, and the search for those that have died at it.
///
/// Each has a `UserState`, in which it counts itself as busy or subscribed for as long as it may
/// own a slot or a subscription. So one whose counts are zero owns nothing, and it does not matter
/// whether it lives. Whoever strikes off a gone one that may own something raises the channel's
/// `doubts` first. The slots are searched only while those are not cleared, so a channel of any
/// capacity is cheap to watch.
///
/// An owner has 16 bits of arrivals. So a participant that comes exactly 65,536 arrivals after a
/// dead one in the same seat, with no check in between, keeps what that held until it ends too.
class Users {
public:
    using Activity = UserState::Activity;

    /// How often the dead are looked for. A death is noticed within three of these.
    static constexpr std::chrono::milliseconds tick{40};

    Users(const Image& image, UserTable table, ChannelHeader& header) noexcept
        : image_(&image), table_(table), header_(&header) {}

    /// Comes before a participant does anything in the channel.
    void enrol(std::size_t participant) noexcept;
    [[nodiscard]] Owner owner() const noexcept { return owner_.load(); }

    void begin(Activity activity) const noexcept { own_.load()->fetch_add(activity); }
    void end(Activity activity) const noexcept { own_.load()->fetch_sub(activity); }

    /// Counts an activity for as long as the result lives.
    [[nodiscard]] auto during(Activity activity) const noexcept {
        begin(activity);
        return Undo{[this, activity] { end(activity); }};
    }

    /// In any of its openings. It may also be true for a process in another PID namespace.
    [[nodiscard]] bool is_this_process_busy() const noexcept;

    /// Whether the death of another could leave a message or a slot behind, or with `subscribers`,
    /// a subscription too.
    [[nodiscard]] bool may_others_leave_anything(bool subscribers) const noexcept;

    /// Whether at some moment in this call nobody was busy, and the dead had left nothing.
    [[nodiscard]] bool is_at_rest() const noexcept;

    /// Whether it is time for `check`. Of the processes that keep asking, about one does it each
    /// tick. One that has lost its descriptor would see no death, and gets `std::system_error`.
    [[nodiscard]] bool is_due(Moment now) {
        return now >= next_check_.load(std::memory_order_relaxed) && take_turn(now);
    }

    /// Strikes off those who are gone, and calls `recover` if they may have left anything. It is
    /// called again at the next check if it gives false.
    void check(const std::function<bool(Deaths&)>& recover) noexcept;

private:
    bool take_turn(Moment now);

    const Image* image_;
    UserTable table_;
    ChannelHeader* header_;
    std::atomic<Owner> owner_{Owner::nobody};
    std::atomic<Word*> own_{nullptr};
    std::atomic<Moment> next_check_{0};
    std::atomic<std::uint64_t> checks_seen_{0};
};

}  // namespace varena::detail::shared
