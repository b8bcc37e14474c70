#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <new>

#include <varena/core/concepts.hpp>
#include <varena/core/errors.hpp>
#include <varena/threading/detail/threads/thread_index.hpp>

namespace varena::detail {

/// One `T` for each thread number, made on first use and kept until the table is destroyed.
template <Object T>
class PerThread {
public:
    constexpr PerThread() noexcept = default;
    PerThread(const PerThread&) = delete;
    PerThread& operator=(const PerThread&) = delete;
    ~PerThread() {
        for (auto& entry : entries_) delete entry.load();
        delete more_.load();
    }

    /// The calling thread's `T`, or null if it takes `local()` to find or make it.
    [[nodiscard]] T* near() const noexcept {
        // Relaxed: this thread stored the entry, or took over the number of the one that did.
        return entries_[near_thread_index()].load(std::memory_order_relaxed);
    }

    /// Null only if the heap or the thread numbers are exhausted.
    T* local() noexcept {
        std::size_t index = thread_index();
        if (index == 0) return nullptr;
        PerThread* table = this;
        for (; table != nullptr && index >= near_threads; index -= near_threads) {
            table = get_or_make(table->more_);
        }
        return table != nullptr ? get_or_make(table->entries_[index]) : nullptr;
    }

    template <std::invocable<T&> Visit>
    void for_each(Visit visit) const {
        for (const PerThread* table = this; table != nullptr; table = table->more_.load()) {
            for (const auto& entry : table->entries_) {
                if (T* value = entry.load()) visit(*value);
            }
        }
    }

private:
    template <Object U>
    static U* get_or_make(std::atomic<U*>& entry) noexcept {
        U* existing = entry.load();
        if (existing != nullptr) return existing;
        U* fresh = new (std::nothrow) U();
        if (fresh == nullptr) return refuse(Limit::commit);
        if (entry.compare_exchange_strong(existing, fresh)) return fresh;
        delete fresh;
        return existing;
    }

    std::array<std::atomic<T*>, near_threads> entries_{};
    std::atomic<PerThread*> more_{nullptr};
};

}  // namespace varena::detail
