#pragma once

#include <concepts>
#include <cstddef>
#include <type_traits>

#include <varena/core/detail/container_blocks.hpp>

namespace varena::detail {

/// The blocks of containers that have no allocator. The first throws `OutOfMemory`.
void* allocate_on_heap(std::size_t size, std::size_t align);
void* try_allocate_on_heap(std::size_t size, std::size_t align) noexcept;
void free_on_heap(void* block, std::size_t size, std::size_t align) noexcept;

/// For a `Vector` whose `Scratch` has ended.
void report_ended(const void* scratch) noexcept;

/// For the use of a `Scratch` that has ended, and for asking a container on the heap for its
/// allocator. Both report misuse, and then throw `std::logic_error`.
[[noreturn]] void raise_ended(const void* scratch);
[[noreturn]] void raise_no_allocator(const char* container);

template <Allocator A>
A& expect_allocator(A* allocator, const char* container) {
    if (allocator == nullptr) raise_no_allocator(container);
    return *allocator;
}

template <int Which>
struct Unneeded {};

/// A `T` where it is `Needed`, and else an empty type. Members with a different `Which` take no
/// room.
template <bool Needed, std::regular T, int Which = 0>
using OnlyIf = std::conditional_t<Needed, T, Unneeded<Which>>;

/// Where a container keeps its blocks: in an allocator, or else on the heap. If the allocator
/// nests, this also has the level at which the container was created. See `OuterGrowth`.
template <Allocator A>
class Home {
public:
    Home() noexcept = default;

    /// It belongs to no container yet, and so has no level.
    explicit Home(A* allocator) noexcept : allocator_(allocator) {}

    /// For a new container. It keeps the level of a container that hands it down.
    [[nodiscard]] Home settled() const noexcept {
        Home home = *this;
        if constexpr (Nests<A>) home.level_ = level_ != 0 ? level_ : present_level();
        return home;
    }

    /// Null for the heap.
    [[nodiscard]] A* allocator() const noexcept { return allocator_; }

    [[nodiscard]] Request raw_request(std::size_t size) const noexcept {
        return allocator_ != nullptr ? detail::raw_request(*allocator_, size)
                                     : Request{size, default_alignment};
    }

    [[nodiscard]] auto present_level() const noexcept {
        if constexpr (Nests<A>) {
            return allocator_ != nullptr ? Hooks::ledger(*allocator_).growth().level() : 0;
        } else {
            return OnlyIf<false, Level, 1>{};
        }
    }

    /// The container now holds a block that was allocated at that level.
    void note_block_from([[maybe_unused]] OnlyIf<Nests<A>, Level, 1> level) const noexcept {
        if constexpr (Nests<A>) {
            if (allocator_ != nullptr) Hooks::ledger(*allocator_).growth().note(level_, level);
        }
    }

private:
    A* allocator_ = nullptr;
    [[no_unique_address]] OnlyIf<Nests<A>, Level> level_{};
};

}  // namespace varena::detail
