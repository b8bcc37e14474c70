#pragma once

#include <cstddef>

#include <varena/core/detail/allocator_base.hpp>

namespace varena {

/// `malloc` and `free` as an `Allocator`: the usual parent of last resort. Safe from any thread.
class HeapAllocator : public detail::AllocatorBase<HeapAllocator, detail::Destruction::by_caller> {
public:
    static constexpr const char* name = "HeapAllocator";

    [[nodiscard]] static void* try_allocate(std::size_t size,
                                            std::size_t align = default_alignment) noexcept;
    static void deallocate(void* block, std::size_t size = 0,
                           std::size_t align = default_alignment) noexcept;

private:
    friend detail::Hooks;
    static constexpr bool keeps_copies = true;
};

namespace detail {

[[gnu::visibility("hidden")]] inline constinit HeapAllocator heap;

/// Asks a parent that may be the user's own type, which records no reason when it refuses.
template <Allocator A>
void* ask_parent(A& parent, std::size_t size, std::size_t align) noexcept {
    refuse(Limit::parent);
    return parent.try_allocate(size, align);
}

}  // namespace detail
}  // namespace varena
