#pragma once

#include <algorithm>
#include <chrono>

#include <varena/threading/timeout.hpp>

namespace varena::detail::shared {

/// The end of a timeout that begins now.
class Deadline {
public:
    using Clock = std::chrono::steady_clock;

    explicit Deadline(Timeout timeout) noexcept : end_(Clock::now() + timeout.length()) {}

    /// What is left, but at most `most`. Zero once it has passed.
    [[nodiscard]] Clock::duration left(Clock::duration most) const noexcept {
        return std::clamp(end_ - Clock::now(), Clock::duration{}, most);
    }

private:
    Clock::time_point end_;
};

}  // namespace varena::detail::shared
