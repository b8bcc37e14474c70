#pragma once

#include <array>
#include <atomic>
#include <mutex>

#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>
#include <varena/vm/detail/os_copies.hpp>

namespace varena::detail {

using ThreadBits = std::array<std::atomic<std::uint64_t>, max_threads / 64>;

/// What all copies of varena in a process must agree on, so that each can use the others'
/// allocators. It starts as zeros. A change to it needs a new `note_type`.
struct ProcessState {
    /// In a forked child the vanished threads keep their numbers, because their state may be half
    /// written.
    ThreadBits claimed;
    std::atomic<std::size_t> highest_index;

    std::mutex list_mutex;
    ForkSafeMutex* newest_mutex;
    os::ForkDuty fork_duty;
};
static_assert(sizeof(ProcessState) <= os::common_descriptors);

inline ProcessState& process_state() noexcept {
    return *reinterpret_cast<ProcessState*>(os::common_memory());
}

}  // namespace varena::detail
