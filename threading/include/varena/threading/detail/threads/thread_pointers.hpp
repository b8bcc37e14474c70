#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <utility>

#include <varena/core/detail/address.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {

/// A pointer for each thread number, which starts as null and which only that thread sets. Every
/// thread finds its own by the same two loads, with no branch. Making an entry calls no malloc, and
/// so takes no lock.
template <Object T>
class ThreadPointers {
public:
    using Entry = std::atomic<T*>;

    constexpr ThreadPointers() noexcept : ThreadPointers(std::make_index_sequence<group_count>{}) {}
    ThreadPointers(const ThreadPointers&) = delete;
    ThreadPointers& operator=(const ThreadPointers&) = delete;
    ~ThreadPointers() {
        for (Entry* group : groups_) {
            if (group != first_.data() && group != nulls_.data()) dispose(group);
        }
    }

    /// The calling thread's pointer.
    ///
    /// With `Shortcut`, the first `near_threads` are spared a load and the others take a branch.
    /// That pays where little else is done with the pointer.
    template <bool Shortcut = false>
    [[nodiscard, gnu::always_inline]] T* find() const noexcept {
        const std::size_t thread = known_thread_index();
        if (Shortcut && thread < near_threads) [[likely]]
            return first_[thread].load(std::memory_order_relaxed);
        // Acquire: pairs with the exchange in own_entry(), so that the nulls are seen.
        const Entry* group = groups_[thread / near_threads].load(std::memory_order_acquire);
        // Relaxed: this thread stored the entry, or took over the number of the one that did.
        return group[thread % near_threads].load(std::memory_order_relaxed);
    }

    /// Gives the calling thread a number too. Null if there is none, or if the system refuses.
    Entry* own_entry() noexcept {
        const std::size_t thread = thread_index();
        if (thread == 0) return nullptr;
        std::atomic<Entry*>& group = groups_[thread / near_threads];
        if (Entry* none = nulls_.data(); group == none) {
            auto* fresh = reinterpret_cast<Entry*>(os::map_zeros(os::page_size()));
            if (fresh == nullptr) return nullptr;
            if (!group.compare_exchange_strong(none, fresh)) dispose(fresh);
        }
        return group.load() + thread % near_threads;
    }

    /// Visits what the pointers that are set point at.
    template <std::invocable<T&> Visit>
    void for_each(Visit visit) const {
        for (std::size_t first = 0, end = thread_index_end(); first < end; first += near_threads) {
            const Entry* group = groups_[first / near_threads];
            if (group == nulls_.data()) continue;
            std::for_each_n(group, std::min(near_threads, end - first), [&](const Entry& entry) {
                if (T* value = entry.load()) visit(*value);
            });
        }
    }

private:
    using Group = std::array<Entry, near_threads>;
    static_assert(sizeof(Group) <= 4_KiB, "A further group is one page.");
    static constexpr std::size_t group_count = max_threads / near_threads;

    template <std::size_t... Index>
    constexpr explicit ThreadPointers(std::index_sequence<Index...> /*each*/) noexcept
        : groups_{(Index == 0 ? first_ : nulls_).data()...} {}

    static void dispose(Entry* group) noexcept {
        os::unmap(reinterpret_cast<std::byte*>(group), os::page_size());
    }

    Group first_{};
    Group nulls_{};  // Stands for each group that has not been made.
    std::array<std::atomic<Entry*>, group_count> groups_;
};

}  // namespace varena::detail
