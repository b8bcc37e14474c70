#include <atomic>
#include <chrono>
#include <thread>
#include <utility>

#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/vm/detail/os_threads.hpp>

#include "threads/process_state.hpp"

namespace varena::detail {

// Each copy of varena has these. The first to run before a fork does the work, and the last after.
struct ForkHandlers {
    static void before() {
        ProcessState& process = process_state();
        if (process.forking_thread.load() != std::this_thread::get_id()) {
            process.list_mutex.lock();
            process.forking_thread = std::this_thread::get_id();
            for (ForkSafeMutex* each = process.newest_mutex; each != nullptr; each = each->next_)
                each->mutex_.lock();
        }
        ++process.fork_handlers;
    }

    static void after(bool in_child) {
        ProcessState& process = process_state();
        if (--process.fork_handlers != 0) return;
        for (ForkSafeMutex* each = process.newest_mutex; each != nullptr; each = each->next_) {
            if (in_child) each->inherited_ = true;
            each->unlock();
        }
        process.forking_thread = std::thread::id{};
        process.list_mutex.unlock();
    }
};

namespace {

[[gnu::constructor(os::second_to_load)]] void install_fork_handlers() {
    os::at_fork(
        ForkHandlers::before, [] { ForkHandlers::after(false); },
        [] { ForkHandlers::after(true); });
}

}  // namespace

ForkSafeMutex::~ForkSafeMutex() {
    if (!enlisted_) return;
    ProcessState& process = process_state();
    const std::lock_guard guard{process.list_mutex};
    (previous_ != nullptr ? previous_->next_ : process.newest_mutex) = next_;
    if (next_ != nullptr) next_->previous_ = previous_;
}

void ForkSafeMutex::enlist() noexcept {
    if (enlisted_.load()) return;
    ProcessState& process = process_state();
    const std::lock_guard guard{process.list_mutex};
    if (enlisted_.load()) return;
    next_ = std::exchange(process.newest_mutex, this);
    if (next_ != nullptr) next_->previous_ = this;
    enlisted_.store(true);
}

void ForkSafeMutex::lock() noexcept {
    enlist();
    for (int spin = 0; spin != 256; ++spin) {
        if (mutex_.try_lock()) return;
    }
    mutex_.lock();
}

bool ForkSafeMutex::try_lock() noexcept {
    enlist();
    return mutex_.try_lock();
}

bool ForkSafeMutex::try_lock_briefly() noexcept {
    using namespace std::chrono_literals;
    const auto deadline = std::chrono::steady_clock::now() + 100ms;
    while (!try_lock()) {
        if (std::chrono::steady_clock::now() > deadline) return false;
        std::this_thread::sleep_for(20us);
    }
    return true;
}

}  // namespace varena::detail
