#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <limits>
#include <stop_token>

#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::shared {

/// A word in the arena to sleep on. Its lowest bit is set while anyone may be asleep. It counts no
/// sleepers, so a dead one costs a single needless ring. A ringer can die or stop between its
/// change and its ring, so every sleeper also looks again after a while.
class Bell {
public:
    /// The rings that a sleeper needs to hear.
    enum Hearing : std::uint8_t {
        its_share = 1,   ///< Another sleeper may be woken in its place.
        every_ring = 3,  ///< The next ring wakes all, even `ring_for_one`.
    };

    explicit Bell(std::atomic<std::uint32_t>& word) noexcept : word_(&word) {}

    /// Comes before the last look at what is awaited. Give the result to `sleep`.
    [[nodiscard]] std::uint32_t listen(Hearing hearing = its_share) const noexcept {
        return word_->fetch_or(hearing) | hearing;
    }

    /// As `listen`, but it asks for no ring.
    [[nodiscard]] std::uint32_t peek() const noexcept { return word_->load(); }

    /// Returns at a request to stop, and may return early for no reason.
    void sleep(std::uint32_t heard, std::chrono::nanoseconds most,
               const std::stop_token& stop) const noexcept {
        const std::stop_callback on_stop{stop, [this] { wake(std::numeric_limits<int>::max()); }};
        os::sleep_on(*word_, heard, most);
    }

    void ring_for_all() const noexcept {
        for (std::uint32_t seen = word_->load(); seen % 2 != 0;) {
            if (!word_->compare_exchange_weak(seen, (seen | every_ring) + 1)) continue;
            os::wake(*word_, std::numeric_limits<int>::max());
            return;
        }
    }

    void ring_for_one() const noexcept {
        const std::uint32_t hearing = word_->load() & every_ring;
        if (hearing % 2 != 0 && (hearing == every_ring || !wake(1))) ring_for_all();
    }

private:
    bool wake(int most) const noexcept {
        *word_ += every_ring + 1;
        return os::wake(*word_, most);
    }

    std::atomic<std::uint32_t>* word_;
};

}  // namespace varena::detail::shared
