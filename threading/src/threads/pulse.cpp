#include <algorithm>
#include <utility>

#include <varena/threading/detail/threads/pulse.hpp>

namespace varena::detail {

void Pulse::count_down(bool quick) noexcept {
    period_ = static_cast<std::uint8_t>(quick ? std::min<int>(4 * period_ + 1, longest_) : 1);
    left_.store(period_ - 1, relaxed);
    state_.store(State::awake, relaxed);
}

bool Pulse::try_skip() noexcept {
    if (static_cast<std::uint32_t>(os::now()) != last_beat_ || longest_ <= 1) return false;
    count_down(true);
    return true;
}

void Pulse::beat(Moment now, std::uint8_t longest) noexcept {
    const auto time = static_cast<std::uint32_t>(now);
    longest_ = longest;
    count_down(std::exchange(last_beat_, time) == time);
}

bool Pulse::starts_round(Moment now, std::uint32_t interval) noexcept {
    const auto time = static_cast<std::uint32_t>(now);
    if (last_round_ == 0) last_round_ = time;
    if (time - last_round_ < interval && !demanded_.load(relaxed)) return false;
    demanded_.store(false, relaxed);
    last_round_ = time;
    return true;
}

bool Pulse::look() noexcept {
    State state = state_.load(relaxed);
    if (state == State::settled && left_.load(relaxed) == 0) return false;
    left_.store(0, relaxed);
    const State next = state == State::awake ? State::seen : State::asleep;
    return state_.compare_exchange_strong(state, next, relaxed) && next == State::asleep;
}

void Pulse::settle() noexcept {
    State state = State::asleep;
    state_.compare_exchange_strong(state, State::settled, relaxed);
}

}  // namespace varena::detail
