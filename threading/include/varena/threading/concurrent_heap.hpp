#pragma once

#include <cstddef>
#include <cstdint>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/size_classes.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/heap/heap_cache.hpp>
#include <varena/threading/detail/heap/slab_table.hpp>

namespace varena {

namespace detail {
class Engine;
}

struct ConcurrentHeapOptions {
    /// The bytes that may be live in each size class up to 128 KiB. At least 1 MiB.
    std::size_t class_capacity = 16_GiB;
};

/// Blocks of any size that any thread may allocate and any other free. Lock-free: a thread that
/// stops inside a call holds up no other. Memory that it no longer needs goes back to the service,
/// for any size and any allocator. Destroying the heap frees all its blocks.
class ConcurrentHeap final
    : public detail::AllocatorBase<ConcurrentHeap, detail::Destruction::by_caller> {
public:
    using Options = ConcurrentHeapOptions;
    static constexpr const char* name = "ConcurrentHeap";

    ConcurrentHeap() : ConcurrentHeap(Options{}) {}
    explicit ConcurrentHeap(const Options& options) : ConcurrentHeap(default_service(), options) {}
    explicit ConcurrentHeap(ArenaService& service, const Options& options = {});
    ConcurrentHeap(const ConcurrentHeap&) = delete;
    ConcurrentHeap& operator=(const ConcurrentHeap&) = delete;
    ~ConcurrentHeap();

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        const std::size_t padded = detail::size_for_alignment(size, align);
        if (detail::heap_class::is_small(padded, align)) [[likely]] {
            detail::HeapCache* cache = caches_.own();
            void* block = nullptr;
            if (cache != nullptr && cache->stacks[detail::heap_class::of(padded)].try_pop(block))
                [[likely]]
                return detail::not_null(block);
        }
        return allocate_slow(size, align);
    }

    /// `size` and `align` must be those of the allocation: they tell the size class. Ignores null.
    void deallocate(void* block, std::size_t size, std::size_t align = default_alignment) noexcept {
        const std::size_t padded = detail::size_for_alignment(size, align);
        if (block == nullptr || !detail::heap_class::is_small(padded, align) ||
            !try_cache(block, detail::heap_class::of(padded))) [[unlikely]] {
            deallocate_slow(block);
        }
    }

    /// The same without the size, which it looks up.
    void deallocate(void* block) noexcept {
        const std::size_t size_class = table_->class_at(block, tag_);
        if (size_class >= detail::heap_class::small_count || !try_cache(block, size_class))
            [[unlikely]] {
            deallocate_slow(block);
        }
    }

    /// How much of a block may be used, which is at least what was asked for. 0 for null.
    [[nodiscard]] std::size_t usable_size(const void* block) const noexcept;

    /// Succeeds within a size class, and above 128 KiB also if the memory after the block is free.
    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        namespace classes = detail::heap_class;
        if (watched_ || !classes::is_small(old_size, 1) || !classes::is_small(new_size, 1))
            [[unlikely]]
            return resize_slow(block, old_size, new_size);
        return classes::of(old_size) == classes::of(new_size);
    }

    using AllocatorBase::reallocate;
    using AllocatorBase::try_reallocate;

    /// These two need no old size. A block that moves gets the default alignment.
    [[nodiscard]] void* try_reallocate(void* block, std::size_t new_size) noexcept;
    [[nodiscard]] void* reallocate(void* block, std::size_t new_size) {
        return checked(try_reallocate(block, new_size), new_size, default_alignment);
    }

    /// Returns to the system what the heap has freed, also from the caches of other threads and
    /// while they work. Returns the number of bytes released.
    std::size_t trim() noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept;

    /// `used` is exact while no thread is inside the heap. `peak` counts whole slabs.
    [[nodiscard]] Stats stats() const noexcept;

private:
    friend detail::Hooks;
    static constexpr bool keeps_copies = true;

    bool try_cache(void* block, std::size_t size_class) noexcept {
        detail::HeapCache* cache = caches_.own();
        return cache != nullptr && !cache->stacks[size_class].was_last(block) &&
               !cache->pulse.runs_out() && cache->stacks[size_class].try_push(block);
    }

    void* allocate_slow(std::size_t size, std::size_t align) noexcept;
    void deallocate_slow(void* block) noexcept;
    bool resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept;
    [[nodiscard]] std::size_t expect_live(const void* block) const noexcept;

    detail::HeapCacheTable caches_;
    const detail::SlabTable* table_ = nullptr;
    std::uintptr_t tag_ = detail::SlabTable::tag_for(&caches_);
    detail::Engine* engine_ = nullptr;
    bool watched_;
    std::size_t redzone_;
};

}  // namespace varena
