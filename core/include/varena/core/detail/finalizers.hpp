#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

/// Stands before the objects that it destroys, in the same block.
struct Finalizer {
    Finalizer* next;
    void (*run)(Finalizer&) noexcept;
    std::size_t count;
    std::int64_t stamp;  ///< When it was added, where lists of several threads are merged.

    /// From the start of the block to the first object.
    template <Object T>
    static constexpr std::size_t offset = align_up(4 * sizeof(void*), alignof(T));
};
static_assert(sizeof(Finalizer) == Finalizer::offset<char>);

template <Object T>
void destroy_backwards(T* first, std::size_t count) noexcept {
    while (count != 0) std::destroy_at(first + --count);
}

/// Destructors that are due, newest first.
class FinalizerList {
public:
    constexpr FinalizerList() noexcept = default;
    FinalizerList(FinalizerList&& other) noexcept
        : newest_(std::exchange(other.newest_, nullptr)) {}

    /// `block` holds `count` objects from `Finalizer::offset<T>` on.
    template <Object T>
    void add(void* block, std::size_t count, std::int64_t stamp = 0) noexcept {
        newest_ = ::new (block) Finalizer{newest_, &finalize<T>, count, stamp};
    }

    /// Takes all of `other`, and keeps the stamps falling.
    void merge(FinalizerList& other) noexcept {
        for (Finalizer** link = &newest_; other.newest_ != nullptr; link = &(*link)->next) {
            if (*link == nullptr || (*link)->stamp < other.newest_->stamp) {
                std::swap(*link, other.newest_);
            }
        }
    }

    /// Also runs those that the destructors add.
    void run() noexcept {
        if (newest_ != nullptr) [[unlikely]]
            run_all();
    }

    [[nodiscard]] bool empty() const noexcept { return newest_ == nullptr; }

private:
    [[gnu::noinline]] void run_all() noexcept {
        while (newest_ != nullptr) {
            Finalizer& due = *std::exchange(newest_, newest_->next);
            due.run(due);
        }
    }

    template <Object T>
    static void finalize(Finalizer& self) noexcept {
        destroy_backwards(pointer_to<T>(address_of(&self) + Finalizer::offset<T>), self.count);
    }

    Finalizer* newest_ = nullptr;
};

}  // namespace varena::detail
