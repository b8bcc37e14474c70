#pragma once

#include <atomic>
#include <cstdint>

#include <varena/vm/detail/os_process.hpp>

namespace varena::detail::shared {

/// Notices a thread that has forgotten `done()`, and would get the same messages for ever.
///
/// A *run* lasts while the messages of a queue only go back unread, in all processes. Each takes a
/// mark along in its slot: the thread, the run, and how often it has gone back in that run. So a
/// worker that takes a batch, runs a part of it and lets the rest go back is never suspected.
class UnreadWatch {
public:
    /// `run` counts the runs, and is odd during one.
    explicit UnreadWatch(std::atomic<std::uint64_t>& run) noexcept : run_(&run) {}

    /// For a message that ends in any other way. Relaxed: a race only ends a run a little later.
    void end_run() noexcept {
        if (const std::uint64_t run = run_->load(std::memory_order_relaxed); run % 2 != 0)
            [[unlikely]]
            run_->store(run + 1, std::memory_order_relaxed);
    }

    /// The mark for a message that goes back unread, from the one that it came with.
    [[nodiscard]] std::uint64_t next_mark(std::uint64_t mark) noexcept {
        const std::uint64_t run = (os::thread_token() / 4 + (run_->fetch_or(1) | 1U)) * 4;
        return mark - run < 3 ? mark + 1 : run + 1;
    }

    static bool is_third_time(std::uint64_t mark) noexcept { return mark % 4 == 3; }

private:
    std::atomic<std::uint64_t>* run_;
};

}  // namespace varena::detail::shared
