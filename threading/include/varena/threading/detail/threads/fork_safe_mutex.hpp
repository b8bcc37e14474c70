#pragma once

#include <atomic>
#include <mutex>

namespace varena::detail {

/// A mutex that `fork()` waits for, so that the child finds what it guards whole and unlocked.
/// No thread may hold two at once.
class ForkSafeMutex {
public:
    constexpr ForkSafeMutex() noexcept = default;
    ForkSafeMutex(const ForkSafeMutex&) = delete;
    ForkSafeMutex& operator=(const ForkSafeMutex&) = delete;
    ~ForkSafeMutex();

    /// Spins briefly before it sleeps, since most holders stay for nanoseconds.
    void lock() noexcept;
    [[nodiscard]] bool try_lock() noexcept;
    void unlock() noexcept { mutex_.unlock(); }

    /// Gives up after a tenth of a second, for callers that a frozen holder must not stop.
    [[nodiscard]] bool try_lock_briefly() noexcept;

    /// Whether the mutex was in use before this process was forked.
    [[nodiscard]] bool inherited() const noexcept { return inherited_; }

private:
    friend struct MutexList;

    /// Joins the list that `fork()` waits for, at the first lock.
    void enlist() noexcept;

    std::mutex mutex_;
    std::atomic<bool> enlisted_{false};
    bool inherited_ = false;
    ForkSafeMutex* previous_ = nullptr;
    ForkSafeMutex* next_ = nullptr;
};

}  // namespace varena::detail
