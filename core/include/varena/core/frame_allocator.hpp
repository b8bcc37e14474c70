#pragma once

#include <cstddef>
#include <span>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/heap_allocator.hpp>
#include <varena/core/linear_allocator.hpp>

namespace varena {

/// A fixed buffer that spills to a parent when it is full. For one thread at a time.
///
/// `stats().peak` counts the spills too, and so tells how large the buffer should be.
class FrameAllocator : public detail::AllocatorBase<FrameAllocator, detail::Destruction::never> {
public:
    using Options = BufferOptions;
    static constexpr const char* name = "FrameAllocator";

    /// Spills to the heap.
    explicit FrameAllocator(std::span<std::byte> buffer, const Options& options = {}) noexcept
        : FrameAllocator(buffer, detail::heap, options) {}

    /// `buffer` and `parent` must outlive the allocator.
    template <Allocator Parent>
    FrameAllocator(std::span<std::byte> buffer, Parent& parent,
                   const Options& options = {}) noexcept
        : linear_(buffer, options),
          parent_{&parent,
                  [](void* self, std::size_t size, std::size_t align) noexcept {
                      return detail::ask_parent(*static_cast<Parent*>(self), size, align);
                  },
                  [](void* self, void* block, std::size_t size, std::size_t align) noexcept {
                      static_cast<Parent*>(self)->deallocate(block, size, align);
                  }} {}

    FrameAllocator(FrameAllocator&& other) noexcept
        : linear_(std::move(other.linear_)),
          parent_(other.parent_),
          spills_(std::exchange(other.spills_, {})),
          ledger_(std::move(other.ledger_)) {}

    FrameAllocator& operator=(FrameAllocator&& other) noexcept {
        detail::move_assign(*this, other, ledger_);
        return *this;
    }

    ~FrameAllocator() { release_spills(); }

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        if (void* block = linear_.try_allocate(size, align)) [[likely]]
            return block;
        return spill(size, align);
    }

    /// Needs only the pointer, and ignores null. A spill goes back to the parent at once, and the
    /// buffer's space returns with `reset`.
    void deallocate(void* block, std::size_t /*size*/ = 0,
                    std::size_t /*align*/ = default_alignment) noexcept {
        if (!linear_.owns(block)) release_spill(block);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return linear_.owns(block) && linear_.try_resize(block, old_size, new_size);
    }

    /// Frees every block, spills included.
    void reset() noexcept {
        if (spills_.newest != nullptr) release_spills();
        linear_.reset();
        ledger_.reset();
    }

    [[nodiscard]] bool owns(const void* block) const noexcept;
    [[nodiscard]] Stats stats() const noexcept;

    /// The requests that went to the parent since construction, and their bytes.
    [[nodiscard]] std::size_t spill_count() const noexcept { return spills_.count; }
    [[nodiscard]] std::size_t spilled_bytes() const noexcept { return spills_.bytes; }

private:
    friend detail::Hooks;
    detail::FlatLedger& container_ledger() noexcept { return ledger_; }

    struct Spill;

    struct AnyParent {
        void* self;
        void* (*try_allocate)(void*, std::size_t, std::size_t) noexcept;
        void (*deallocate)(void*, void*, std::size_t, std::size_t) noexcept;
    };

    struct Spills {
        Spill* newest = nullptr;
        std::size_t live_bytes = 0;
        std::size_t peak = 0;  // With the buffer's bytes.
        std::size_t count = 0;
        std::size_t bytes = 0;
    };

    void* spill(std::size_t size, std::size_t align) noexcept;
    void release_spill(void* block) noexcept;
    void release(Spill& spill) noexcept;
    void release_spills() noexcept;
    [[nodiscard]] Spill* find_spill(const void* block) const noexcept;

    LinearAllocator linear_;
    AnyParent parent_;
    Spills spills_;
    detail::FlatLedger ledger_;
};

}  // namespace varena
