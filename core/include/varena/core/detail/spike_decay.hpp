#pragma once

#include <algorithm>
#include <cstddef>

namespace varena::detail {

/// Decides when the memory of a spike is no longer worth keeping warm.
///
/// The level is the highest use since memory last went back. A frame that comes close to it proves
/// it right. After `frames` frames in a row that do not, it falls to the highest of those.
class SpikeDecay {
public:
    /// `slack` is a difference too small to be worth a system call.
    SpikeDecay(std::size_t frames, std::size_t slack) noexcept : frames_(frames), slack_(slack) {}

    /// Notes one frame's use. Returns how far the level fell, which is nearly always 0.
    std::size_t end_frame(std::size_t used) noexcept {
        if (used + std::max(level_ / 8, slack_) >= level_) {
            restart(std::max(level_, used));
            return 0;
        }
        recent_ = std::max(recent_, used);
        if (++quiet_ < frames_) return 0;
        const std::size_t fall = level_ - recent_;
        restart(recent_);
        return fall;
    }

    /// Memory went back by other means, down to `level`.
    void lower_to(std::size_t level) noexcept { restart(std::min(level_, level)); }

    [[nodiscard]] std::size_t level() const noexcept { return level_; }

private:
    void restart(std::size_t level) noexcept {
        level_ = level;
        recent_ = 0;
        quiet_ = 0;
    }

    std::size_t frames_;
    std::size_t slack_;
    std::size_t level_ = 0;
    std::size_t recent_ = 0;
    std::size_t quiet_ = 0;
};

}  // namespace varena::detail
