#include <atomic>
#include <chrono>
#include <thread>
#include <utility>

#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/vm/detail/os_threads.hpp>

namespace varena::detail {
namespace {

constinit std::mutex list_mutex;
constinit ForkSafeMutex* newest = nullptr;

}  // namespace

struct ForkHandlers {
    static void before() {
        list_mutex.lock();
        for (ForkSafeMutex* each = newest; each != nullptr; each = each->next_) each->mutex_.lock();
    }

    static void in_parent() {
        for (ForkSafeMutex* each = newest; each != nullptr; each = each->next_) each->unlock();
        list_mutex.unlock();
    }

    static void in_child() {
        for (ForkSafeMutex* each = newest; each != nullptr; each = each->next_) {
            each->inherited_ = true;
        }
        in_parent();
    }
};

namespace {

[[gnu::constructor(101)]] void install_fork_handlers() {
    os::at_fork(ForkHandlers::before, ForkHandlers::in_parent, ForkHandlers::in_child);
}

}  // namespace

ForkSafeMutex::~ForkSafeMutex() {
    if (!enlisted_) return;
    const std::lock_guard guard{list_mutex};
    (previous_ != nullptr ? previous_->next_ : newest) = next_;
    if (next_ != nullptr) next_->previous_ = previous_;
}

void ForkSafeMutex::enlist() noexcept {
    if (enlisted_.load()) return;
    const std::lock_guard guard{list_mutex};
    if (enlisted_.load()) return;
    next_ = std::exchange(newest, this);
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
