#pragma once

#include <atomic>
#include <bitset>
#include <functional>

#include <varena/vm/detail/os_clock.hpp>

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

/// The participants that have used a channel. Its slots are searched only when one of them is gone,
/// so a channel of any capacity is cheap to watch.
class Users {
public:
    /// How long anyone sleeps at a time. A death is noticed within three of these.
    static constexpr std::chrono::milliseconds tick{40};

    Users(const Image& image, std::span<Word> table, Word& checks) noexcept
        : image_(&image), table_(table), checks_(&checks) {}

    /// Comes before a participant owns anything in the channel.
    Owner enrol(std::size_t participant) noexcept;

    /// Whether it is time for `check`. Of the processes that keep asking, about one does it each
    /// tick. One that has lost its descriptor would see no death, and gets `std::system_error`.
    [[nodiscard]] bool is_due() {
        const Moment now = os::now();
        return now >= next_check_.load(std::memory_order_relaxed) && take_turn(now);
    }

    /// Calls `recover` if anyone is gone, and then strikes those off.
    void check(std::size_t own, const std::function<void(Deaths&)>& recover) noexcept;

private:
    bool take_turn(Moment now);

    const Image* image_;
    std::span<Word> table_;
    Word* checks_;
    std::atomic<Moment> next_check_{0};
    std::atomic<std::uint64_t> checks_seen_{0};
};

}  // namespace varena::detail::shared
