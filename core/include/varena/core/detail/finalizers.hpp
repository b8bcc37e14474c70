#pragma once

#include <cstddef>
#include <memory>
#include <utility>

#include <varena/core/detail/address.hpp>

namespace varena::detail {

template <Object T>
void destroy_backwards(T* first, std::size_t count) noexcept {
    while (count != 0) std::destroy_at(first + --count);
}

/// Stands before the objects that it destroys, in the same block.
struct Finalizer {
    Finalizer* next;
    void (*run)(Finalizer&) noexcept;
    std::size_t count;
    Finalizer* newer;  ///< For a `SharedFinalizers`.

    /// From the start of the block to the first object.
    template <Object T>
    static constexpr std::size_t offset = align_up(4 * sizeof(void*), alignof(T));

    template <Object T>
    static Finalizer* create(void* block, std::size_t count, Finalizer* next) noexcept {
        return ::new (block) Finalizer{next, &finalize<T>, count, nullptr};
    }

    template <Object T>
    static void finalize(Finalizer& self) noexcept {
        destroy_backwards(pointer_to<T>(address_of(&self) + offset<T>), self.count);
    }
};
static_assert(sizeof(Finalizer) == Finalizer::offset<char>);

/// The destructors that an arena must run when it ends, newest first.
///
/// It is a list through the `Finalizer`s, which lie in the arena's own blocks, so it must run
/// before that memory goes. Each is unlinked before it runs, so a destructor may make further
/// objects. It is for one thread at a time.
class FinalizerList {
public:
    constexpr FinalizerList() noexcept = default;
    FinalizerList(FinalizerList&& other) noexcept
        : newest_(std::exchange(other.newest_, nullptr)) {}

    /// `block` holds `count` objects from `Finalizer::offset<T>` on.
    template <Object T>
    void add(void* block, std::size_t count) noexcept {
        newest_ = Finalizer::create<T>(block, count, newest_);
    }

    /// Also runs those that the destructors add.
    void run() noexcept {
        if (newest_ != nullptr) [[unlikely]]
            run_all();
    }

private:
    [[gnu::noinline]] void run_all() noexcept {
        while (newest_ != nullptr) {
            Finalizer& due = *std::exchange(newest_, newest_->next);
            due.run(due);
        }
    }

    Finalizer* newest_ = nullptr;
};

}  // namespace varena::detail
