#include <atomic>
#include <chrono>
#include <utility>

#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/vm/detail/os_threads.hpp>

#include "threads/process_state.hpp"

namespace varena::detail {

struct MutexList {
    static void lock_all() noexcept {
        process_state().list_mutex.lock();
        for (ForkSafeMutex* each = process_state().newest_mutex; each != nullptr;
             each = each->next_)
            each->mutex_.lock();
    }

    static void unlock_all(bool in_child) noexcept {
        for (ForkSafeMutex* each = process_state().newest_mutex; each != nullptr;
             each = each->next_) {
            if (in_child) each->inherited_ = true;
            each->unlock();
        }
        process_state().list_mutex.unlock();
    }

    static void remove(ForkSafeMutex& mutex) noexcept {
        (mutex.previous_ != nullptr ? mutex.previous_->next_ : process_state().newest_mutex) =
            mutex.next_;
        if (mutex.next_ != nullptr) mutex.next_->previous_ = mutex.previous_;
    }

    static void remove_all_in_library_of(const void* address) noexcept {
        const std::lock_guard guard{process_state().list_mutex};
        for (ForkSafeMutex* each = process_state().newest_mutex; each != nullptr;
             each = each->next_) {
            if (os::in_same_library(each, address)) remove(*each);
        }
    }
};

namespace {

constinit char this_copy = 0;

bool has_duty() noexcept { return process_state().fork_duty.falls_to(&this_copy); }

[[gnu::constructor(os::second_to_load)]] void guard_mutexes() {
    has_duty();
    os::at_fork(
        [] {
            if (has_duty()) MutexList::lock_all();
        },
        [] {
            if (has_duty()) MutexList::unlock_all(false);
        },
        [] {
            if (has_duty()) MutexList::unlock_all(true);
        });
}

[[gnu::destructor(os::second_to_load)]] void stop_guarding_mutexes() {
    process_state().fork_duty.resign(&this_copy);
    // A service that is never destroyed may be about to be unmapped.
    if (os::is_being_unloaded(&this_copy)) MutexList::remove_all_in_library_of(&this_copy);
}

}  // namespace

ForkSafeMutex::~ForkSafeMutex() {
    if (!enlisted_) return;
    const std::lock_guard guard{process_state().list_mutex};
    MutexList::remove(*this);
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
        os::nap(20us);
    }
    return true;
}

}  // namespace varena::detail
