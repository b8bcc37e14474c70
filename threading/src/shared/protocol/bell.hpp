#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <limits>

#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail::shared {

/// A word in the arena to sleep on. It is odd while anyone may be asleep, and counts no sleepers,
/// so a dead one costs a single needless ring. A ringer can die or stop between its change and its
/// ring, so a sleeper also looks again on a slow tick.
class Bell {
public:
    explicit Bell(std::atomic<std::uint32_t>& word) noexcept : word_(&word) {}

    /// Comes before the last look at what is awaited. Give the result to `sleep`.
    [[nodiscard]] std::uint32_t listen() const noexcept { return word_->fetch_or(1) | 1U; }

    /// May return early.
    void sleep(std::uint32_t heard, std::chrono::nanoseconds most) const noexcept {
        os::sleep_on(*word_, heard, most);
    }

    void ring_for_all() const noexcept {
        for (std::uint32_t seen = word_->load(); seen % 2 != 0;) {
            if (!word_->compare_exchange_weak(seen, seen + 1)) continue;
            os::wake(*word_, std::numeric_limits<int>::max());
            return;
        }
    }

    void ring_for_one() const noexcept {
        if (word_->load() % 2 == 0) return;
        *word_ += 2;
        if (!os::wake(*word_, 1)) ring_for_all();
    }

private:
    std::atomic<std::uint32_t>* word_;
};

}  // namespace varena::detail::shared
