#pragma once

#include <algorithm>
#include <chrono>

#include <varena/threading/timeout.hpp>

namespace varena::detail::shared {

/// The end of a timeout that begins now. The timeout must outlive it.
class Deadline {
public:
    using Clock = std::chrono::steady_clock;

    explicit Deadline(const Timeout& timeout) noexcept
        : timeout_(&timeout), end_(Clock::now() + timeout.length()) {}

    /// What is left, but at most `most`. Zero once it has passed, or a stop has been requested.
    [[nodiscard]] Clock::duration left(Clock::duration most) const noexcept {
        if (timeout_->stop_requested()) return {};
        return std::clamp(end_ - Clock::now(), Clock::duration{}, most);
    }

    /// For a further wait of the same call.
    [[nodiscard]] Timeout rest() const noexcept {
        return {left(Clock::duration::max()), timeout_->stop_token()};
    }

private:
    const Timeout* timeout_;
    Clock::time_point end_;
};

}  // namespace varena::detail::shared
