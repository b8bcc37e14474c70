#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <span>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/pool/block_cache.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>

namespace varena {

namespace detail {
class BlockDepot;
}

struct ConcurrentPoolOptions {
    std::size_t block_size = 0;
    /// This many blocks can always be live at once, if the budget allows. The pool reserves some
    /// more to make up for those in the threads' caches, and may hand those out too.
    std::size_t capacity = 0;
    std::size_t alignment = default_alignment;
};

/// Equal blocks that any thread may allocate and any other free. Lock-free: a thread that stops
/// inside `allocate` or `deallocate` holds up no other. Destroying the pool frees all its blocks.
class ConcurrentPool final
    : public detail::AllocatorBase<ConcurrentPool, detail::Destruction::by_caller> {
public:
    using Options = ConcurrentPoolOptions;
    static constexpr const char* name = "ConcurrentPool";

    /// Reserves address space, and commits none of it.
    explicit ConcurrentPool(const Options& options) : ConcurrentPool(default_service(), options) {}
    ConcurrentPool(ArenaService& service, const Options& options);
    ConcurrentPool(const ConcurrentPool&) = delete;
    ConcurrentPool& operator=(const ConcurrentPool&) = delete;
    ~ConcurrentPool();

    [[nodiscard]] void* allocate() {
        if (void* block = try_allocate()) [[likely]]
            return block;
        detail::raise_refusal(name, block_size_, alignment_);
    }
    [[nodiscard]] void* try_allocate() noexcept {
        if (detail::BlockCache* cache = caches_.find_own()) [[likely]] {
            if (void* block = nullptr; cache->stack().try_pop(block)) [[likely]]
                return detail::not_null(block);
        }
        return allocate_slow();
    }

    /// As an `Allocator`, it refuses what does not fit a block.
    using AllocatorBase::allocate;
    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (size <= block_size_ && align <= alignment_ && detail::is_power_of_two(align)) {
            return try_allocate();
        }
        return detail::refuse(Limit::block_size, block_size_);
    }

    /// Ignores null.
    void deallocate(void* block, std::size_t /*size*/ = 0,
                    std::size_t /*align*/ = default_alignment) noexcept {
        detail::BlockCache* cache = caches_.find_own();
        if (!owns(block) || cache == nullptr || cache->stack().was_last(block) ||
            cache->pulse.runs_out() || !cache->stack().try_push(block)) [[unlikely]] {
            deallocate_slow(block);
        }
    }

    /// Returns wholly free pages to the system, also those of blocks in the caches of other
    /// threads, and while they work. Returns the number of bytes released.
    std::size_t trim() noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept {
        return detail::contains(memory_, block);
    }
    [[nodiscard]] std::size_t block_size() const noexcept { return block_size_; }

    /// `used` is exact while no thread is inside the pool. `peak` includes cached blocks.
    [[nodiscard]] Stats stats() const noexcept;

private:
    friend detail::Hooks;
    static constexpr bool keeps_copies = true;
    [[nodiscard]] std::size_t alignment_for_raw_bytes() const noexcept {
        return std::min(alignment_, default_alignment);
    }

    void* allocate_slow() noexcept;
    void deallocate_slow(void* block) noexcept;

    detail::ThreadTable<detail::BlockCache> caches_;
    std::span<std::byte> memory_;
    std::size_t block_size_;
    std::size_t alignment_;
    std::unique_ptr<detail::BlockDepot> depot_;
};

}  // namespace varena
