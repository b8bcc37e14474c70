#pragma once

#include <atomic>
#include <cstddef>
#include <new>
#include <utility>

#include <varena/threading/detail/threads/thread_pointers.hpp>

namespace varena::detail {

/// One `T` for each thread number, constructed on first use and kept until the table is destroyed.
template <Object T>
class PerThread {
public:
    constexpr PerThread() noexcept = default;
    PerThread(const PerThread&) = delete;
    PerThread& operator=(const PerThread&) = delete;
    ~PerThread() {
        for_each([](T& value) { delete &value; });
    }

    /// The calling thread's `T`, or null if it takes `local()` to make it.
    template <bool Shortcut = false>
    [[nodiscard, gnu::always_inline]] T* find() const noexcept {
        return table_.template find<Shortcut>();
    }

    /// Null only if the heap or the thread numbers are exhausted.
    template <class... Args>
        requires std::constructible_from<T, Args...>
    T* local(Args&&... args) noexcept {
        if (T* existing = find()) [[likely]]
            return existing;
        std::atomic<T*>* entry = table_.own_entry();
        if (entry == nullptr) return nullptr;
        if (entry->load() == nullptr)
            entry->store(new (std::nothrow) T(std::forward<Args>(args)...));
        T* value = entry->load();
        return value != nullptr ? value : os::refuse_writable(sizeof(T));
    }

    template <std::invocable<T&> Visit>
    void for_each(Visit visit) const {
        table_.for_each(visit);
    }

private:
    ThreadPointers<T> table_;
};

}  // namespace varena::detail
