#include <algorithm>
#include <utility>

#include <varena/threading/detail/service/pulse.hpp>

namespace varena::detail {

void Pulse::beat(std::uint32_t longest) noexcept {
    const std::uint32_t now = os::ticks();
    const bool quick = now - std::exchange(last_beat_, now) < brief;
    period_ = static_cast<std::uint8_t>(quick ? std::min({4U * period_ + 1, longest, 255U}) : 1);
    left_.store(period_ - 1, relaxed);
    limit_skips(brief);
    calls_taken_ = 0;
    wake();
}

std::size_t Pulse::take_calls() noexcept {
    const int calls =
        period_ * static_cast<int>(skipped() + 1) - 1 - std::max(left_.load(relaxed), -1);
    const int fresh = std::max(calls - calls_taken_, 0);
    calls_taken_ = static_cast<std::uint16_t>(calls_taken_ + fresh);
    return static_cast<std::size_t>(fresh);
}

bool Pulse::starts_round(std::uint32_t now, std::uint32_t interval) noexcept {
    if (last_round_ != 0 && now - last_round_ < interval) return false;
    return std::exchange(last_round_, now) != 0;
}

bool Pulse::look() noexcept {
    State state = state_.load(relaxed);
    if (state == State::settled && left_.load(relaxed) == left_when_settled_.load(relaxed)) {
        return false;
    }
    const State next = state == State::awake ? State::seen : State::asleep;
    return state_.compare_exchange_strong(state, next, relaxed) && next == State::asleep;
}

void Pulse::settle() noexcept {
    left_when_settled_.store(static_cast<std::int16_t>(left_.load(relaxed)), relaxed);
    State state = State::asleep;
    state_.compare_exchange_strong(state, State::settled, relaxed);
}

}  // namespace varena::detail
