#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <concepts>
#include <cstddef>

#include <varena/threading/detail/threads/thread_table.hpp>

namespace varena::detail {

/// A pointer for each thread number, which starts as null and which only that thread sets. Making
/// an entry calls no malloc, and so takes no lock.
template <Object T>
class ThreadPointers {
public:
    using Entry = std::atomic<T*>;

    /// The calling thread's pointer.
    [[nodiscard, gnu::always_inline]] T* find() const noexcept {
        // Relaxed: this thread stored the entry, or took over the number of the one that did.
        const std::size_t thread = known_thread_index();
        if (thread < near_threads) [[likely]]
            return near_[thread].load(std::memory_order_relaxed);
        const Entry* far = far_.find(thread);
        return far != nullptr ? far->load(std::memory_order_relaxed) : nullptr;
    }

    /// Gives the calling thread a number too. Null if there is none, or if the system refuses.
    Entry* own_entry() noexcept {
        const std::size_t thread = thread_index();
        if (thread < near_threads) return thread != 0 ? &near_[thread] : nullptr;
        return far_.make(thread);
    }

    /// Visits what the pointers that are set point at.
    template <std::invocable<T&> Visit>
    void for_each(Visit visit) const {
        const auto visit_entry = [&](const Entry& entry) {
            if (T* value = entry.load()) visit(*value);
        };
        std::for_each_n(near_.begin(), std::min(near_threads, thread_index_end()), visit_entry);
        far_.for_each([&](std::size_t /*thread*/, const Entry& entry) { visit_entry(entry); });
    }

private:
    std::array<Entry, near_threads> near_{};
    ThreadTable<Entry> far_;
};

}  // namespace varena::detail
