#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/borrowed_buffer.hpp>
#include <varena/core/detail/free_list.hpp>
#include <varena/core/detail/zeroed_array.hpp>

namespace varena {

/// Equal blocks in a buffer, freed in any order. Construction, `allocate` and `deallocate` take
/// constant time. For one thread at a time.
class PoolAllocator : public detail::AllocatorBase<PoolAllocator, detail::Destruction::by_caller> {
public:
    static constexpr const char* name = "PoolAllocator";

    /// `buffer` may have any size and alignment, and must outlive the allocator. A block takes
    /// `block_size`, or a pointer's size if that is more, rounded up to `alignment`.
    PoolAllocator(std::span<std::byte> buffer, std::size_t block_size,
                  std::size_t alignment = default_alignment);

    PoolAllocator(PoolAllocator&& other) noexcept
        : state_(std::exchange(other.state_, {})),
          buffer_(std::move(other.buffer_)),
          live_(std::move(other.live_)),
          ledger_(std::move(other.ledger_)) {}

    PoolAllocator& operator=(PoolAllocator&& other) noexcept {
        detail::move_assign(*this, other, ledger_);
        return *this;
    }

    [[nodiscard]] void* allocate() {
        if (void* block = try_allocate()) [[likely]]
            return block;
        detail::raise_refusal(name, state_.block_size, state_.alignment);
    }
    [[nodiscard]] void* try_allocate() noexcept {
        if (state_.free.first != nullptr) [[likely]]
            return state_.free.pop();
        return allocate_slow();
    }

    /// As an `Allocator`, it refuses what does not fit a block.
    using AllocatorBase::allocate;
    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (size <= state_.block_size && align <= state_.alignment &&
            detail::is_power_of_two(align)) {
            return try_allocate();
        }
        return detail::refuse(Limit::block_size, state_.block_size);
    }

    /// Needs only the pointer, and ignores null.
    void deallocate(void* block, std::size_t /*size*/ = 0,
                    std::size_t /*align*/ = default_alignment) noexcept {
        // One store after both paths lets a loop of frees keep the list in a register.
        detail::FreeList free = state_.free;
        if (detail::address_of(block) - state_.first < state_.open_bytes && block != free.first)
            [[likely]] {
            free.push(block);
        } else {
            deallocate_slow(block);
            free = state_.free;
        }
        state_.free = free;
    }

    /// Frees every block.
    void reset() noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept { return buffer_.owns(block); }
    [[nodiscard]] std::size_t block_size() const noexcept { return state_.block_size; }
    [[nodiscard]] std::size_t capacity() const noexcept { return state_.capacity; }

    /// Walks the free blocks, since the fast path counts nothing.
    [[nodiscard]] Stats stats() const noexcept;

private:
    friend detail::Hooks;
    detail::FlatLedger& container_ledger() noexcept { return ledger_; }
    [[nodiscard]] std::size_t alignment_for_raw_bytes() const noexcept {
        return std::min(state_.alignment, default_alignment);
    }

    struct State {
        detail::FreeList free;
        std::uintptr_t first = 0;
        std::size_t open_bytes = 0;  // What the inline deallocate accepts. 0 while watched.
        std::size_t block_size = 0;
        std::size_t alignment = 1;
        std::size_t stride = 1;
        std::size_t capacity = 0;
        std::size_t carved = 0;  // Blocks are carved on first use, and only when none is free.
        std::size_t peak = 0;
        detail::FreeList watched_free;
    };

    void* allocate_slow() noexcept;
    void deallocate_slow(void* block) noexcept;

    State state_;
    detail::BorrowedBuffer buffer_;
    detail::ZeroedArray<bool> live_;  // Only while watched.
    detail::FlatLedger ledger_;
};

}  // namespace varena
