#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <concepts>
#include <cstddef>

#include <varena/core/concepts.hpp>
#include <varena/core/errors.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {

enum class InChild : bool { kept, zeroed };

/// A `T` for each thread number, found in the same few instructions for all. Entries start as
/// zeros, which must be a valid `T`, and are made `near_threads` at a time.
///
/// They are mapped, so that only those in use cost memory, and making them takes no lock. Where
/// an entry is only a pointer, the first group lies in the table, which spares most a system call.
template <Object T, InChild AfterFork = InChild::kept>
class ThreadTable {
public:
    constexpr ThreadTable() noexcept = default;
    ThreadTable(const ThreadTable&) = delete;
    ThreadTable& operator=(const ThreadTable&) = delete;
    ~ThreadTable() {
        for (T* group : groups_) {
            if (group != first_.data()) dispose(group);
        }
    }

    /// Null unless `make` was called for this thread or for one with a number close to it.
    [[nodiscard, gnu::always_inline]] T* find(std::size_t thread) const noexcept {
        // Acquire: pairs with the exchange in make(), so that the zeros are seen.
        T* group = groups_[thread / near_threads].load(std::memory_order_acquire);
        if (group == nullptr) [[unlikely]]
            return nullptr;
        return static_cast<T*>(not_null(group + thread % near_threads));
    }

    /// The same for the calling thread.
    [[nodiscard, gnu::always_inline]] T* find_own() const noexcept {
        return find(known_thread_index());
    }

    /// The same with no call and no null, once `make(0)` has succeeded. Where it would need more,
    /// it gives the entry for 0.
    [[nodiscard, gnu::always_inline]] T& guess_own() const noexcept {
        if (T* entry = find(thread_word<offsetof(ThreadWords, index), true>())) [[likely]]
            return *entry;
        return *groups_[0].load(std::memory_order_relaxed);
    }

    /// Null if the system refuses.
    T* make(std::size_t thread) noexcept {
        if (T* entry = find(thread)) return entry;
        T* fresh = zeros();
        T* none = nullptr;
        if (fresh != nullptr &&
            !groups_[thread / near_threads].compare_exchange_strong(none, fresh)) {
            dispose(fresh);
        }
        return find(thread);
    }

    /// Calls `visit(thread, entry)` for all that `find` finds.
    template <std::invocable<std::size_t, T&> Visit>
    void for_each(Visit visit) const {
        for (std::size_t first = 0, end = thread_index_end(); first < end; first += near_threads) {
            T* group = find(first);
            for (std::size_t thread = first;
                 group != nullptr && thread != std::min(end, first + near_threads); ++thread) {
                visit(thread, group[thread - first]);
            }
        }
    }

private:
    static std::size_t mapped_size() noexcept {
        return align_up(near_threads * sizeof(T), os::page_size());
    }

    static T* zeros() noexcept {
        std::byte* group = os::map_zeros(mapped_size());
        if (group != nullptr && AfterFork == InChild::zeroed &&
            !os::wipe_on_fork(group, mapped_size())) {
            os::unmap(group, mapped_size());
            return refuse(Limit::address_space);
        }
        return reinterpret_cast<T*>(group);
    }

    static void dispose(T* group) noexcept {
        if (group != nullptr) os::unmap(reinterpret_cast<std::byte*>(group), mapped_size());
    }

    static constexpr bool has_first = sizeof(T) <= sizeof(void*) && AfterFork == InChild::kept;

    std::array<T, has_first ? near_threads : 0> first_{};
    std::array<std::atomic<T*>, max_threads / near_threads> groups_{has_first ? first_.data()
                                                                              : nullptr};
};

/// For each thread number, a pointer to a `T` that the table's owner makes and frees. A thread that
/// takes over a number takes over its `T` too.
template <Object T>
class ThreadPointers {
public:
    /// The calling thread's, or null if it takes `own_or` to find or make it.
    [[nodiscard]] T* own() const noexcept {
        const std::atomic<T*>* entry = table_.find_own();
        // Relaxed: this thread stored the entry, or took over the number of the one that did.
        return entry != nullptr ? entry->load(std::memory_order_relaxed) : nullptr;
    }

    /// The calling thread's, from `make(thread)` if it has none. Null if that is refused.
    template <std::invocable<std::size_t> Make>
    T* own_or(Make make) noexcept {
        const std::size_t thread = thread_index();
        std::atomic<T*>* entry = thread != 0 ? table_.make(thread) : nullptr;
        if (entry != nullptr && entry->load() == nullptr) entry->store(make(thread));
        return entry != nullptr ? entry->load() : nullptr;
    }

    template <std::invocable<T&> Visit>
    void for_each(Visit visit) const {
        table_.for_each([&](std::size_t /*thread*/, const std::atomic<T*>& entry) {
            if (T* each = entry.load()) visit(*each);
        });
    }

private:
    ThreadTable<std::atomic<T*>> table_;
};

}  // namespace varena::detail
