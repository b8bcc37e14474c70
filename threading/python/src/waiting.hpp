#pragma once

#include <algorithm>
#include <chrono>
#include <cstring>
#include <optional>
#include <thread>

#include <cxxabi.h>

#include "binding.hpp"

/// Waits that let other threads run, and that a signal's handler can end. A deadline is in seconds
/// of `now()`, and may be infinite.
namespace varena::python {

using Seconds = std::chrono::duration<double>;

/// How long a signal may go unnoticed.
inline constexpr Seconds slice{0.04};

inline double now() noexcept {
    return Seconds{std::chrono::steady_clock::now().time_since_epoch()}.count();
}

/// Work on fewer bytes than this is too quick to be worth letting other threads run.
inline constexpr std::size_t least_slow_size = 256_KiB;

/// For a call that may take the interpreter's lock. An interpreter that is exiting unwinds a daemon
/// thread from there, which would abort, or release Python's objects without the lock. So the
/// thread stays where it is, as it does from Python 3.14 on.
template <std::invocable Call>
void unless_exiting(Call call) noexcept {
    try {
        call();
    } catch (const abi::__forced_unwind&) {
        while (true) std::this_thread::sleep_for(std::chrono::hours{1});
    }
}

/// Lets other threads run while it lives.
class WithoutGil {
public:
    WithoutGil() noexcept : state_(PyEval_SaveThread()) {}
    WithoutGil(const WithoutGil&) = delete;
    WithoutGil& operator=(const WithoutGil&) = delete;
    ~WithoutGil() { take_back(); }

    /// Runs the handlers of signals that have come, and throws what they raise.
    void handle_signals() {
        take_back();
        const detail::Undo let_go{[this] { state_ = PyEval_SaveThread(); }};
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    }

private:
    void take_back() noexcept {
        unless_exiting([this] { PyEval_RestoreThread(state_); });
    }

    PyThreadState* state_;
};

inline void copy_bytes(std::span<const std::byte> from, std::byte* to) noexcept {
    std::optional<WithoutGil> others_run;
    if (from.size() >= least_slow_size) others_run.emplace();
    if (!from.empty()) std::memcpy(to, from.data(), from.size());
}

/// Calls `is_over(length)` for one slice after another, and at least once. False at the deadline.
template <std::predicate<Seconds> IsOver>
bool wait_until(double deadline, Keeper& keeper, IsOver is_over) {
    WithoutGil others_run;
    while (!is_over(std::clamp(Seconds{deadline - now()}, Seconds{}, slice))) {
        if (now() >= deadline) return false;
        keeper.collect();
        others_run.handle_signals();
    }
    return true;
}

}  // namespace varena::python
