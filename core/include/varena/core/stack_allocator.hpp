#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <utility>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/borrowed_buffer.hpp>
#include <varena/core/detail/markers.hpp>
#include <varena/core/marker.hpp>

namespace varena {

/// A stack of blocks in a buffer, each behind a 16-byte header. For one thread at a time.
class StackAllocator : public detail::AllocatorBase<StackAllocator, detail::Destruction::never> {
public:
    static constexpr const char* name = "StackAllocator";

    /// `buffer` may have any size and alignment, and must outlive the allocator.
    explicit StackAllocator(std::span<std::byte> buffer) noexcept
        : buffer_(buffer), cursor_(buffer_.make_cursor()) {}

    StackAllocator(StackAllocator&& other) noexcept
        : buffer_(std::move(other.buffer_)),
          cursor_(std::exchange(other.cursor_, {})),
          newest_(std::exchange(other.newest_, 0)),
          markers_(std::move(other.markers_)) {}

    StackAllocator& operator=(StackAllocator&& other) noexcept {
        detail::move_assign(*this, other, container_ledger());
        return *this;
    }

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        void* block = cursor_.try_bump(size, align, sizeof(Header));
        if (block == nullptr) [[unlikely]]
            return allocate_slow(size, align);
        return push(block, size);
    }

    /// Needs only the pointer, and ignores null. A block below the top is marked, and its space
    /// returns when the blocks above it go.
    void deallocate(void* block, std::size_t size = 0,
                    std::size_t align = default_alignment) noexcept;

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept;

    [[nodiscard]] Marker marker() const noexcept {
        return markers_.make(buffer_.identity(), newest_);
    }

    /// Frees all blocks that came after the marker. A marker goes stale when a rewind or a reset
    /// takes the block below it.
    void rewind(const Marker& to) noexcept;

    void reset() noexcept {
        markers_.note_reset();
        pop_to(0);
    }

    [[nodiscard]] bool owns(const void* block) const noexcept { return buffer_.owns(block); }
    [[nodiscard]] Stats stats() const noexcept {
        return buffer_.stats(cursor_.used(), cursor_.peak());
    }

private:
    friend detail::Hooks;
    detail::NestedLedger& container_ledger() noexcept { return markers_.ledger(); }

    /// Offsets from the start of the buffer. No block is at 0.
    struct Header {
        std::size_t previous;  // With freed_flag, once the block is freed.
        std::size_t end;
    };
    static constexpr std::size_t freed_flag = std::size_t{1} << 63U;

    // Mixed into a stored header, so that the user's bytes do not pass for one.
    static std::size_t seal(std::size_t block) noexcept { return block * 0x9E3779B97F4A7C15U; }

    [[nodiscard]] std::size_t offset_of(const void* block) const noexcept {
        return detail::address_of(block) - buffer_.begin();
    }
    [[nodiscard]] void* header_of(std::size_t block) const noexcept {
        return detail::pointer_to(buffer_.begin() + block - sizeof(Header));
    }

    void* push(void* block, std::size_t size) noexcept {
        const std::size_t offset = offset_of(block);
        write(offset, {std::exchange(newest_, offset), offset + size});
        return block;
    }
    void* allocate_slow(std::size_t size, std::size_t align) noexcept;

    void write(std::size_t block, Header header) noexcept {
        header.end ^= seal(block);
        if (cursor_.closed()) [[unlikely]]
            return write_watched(block, header);
        std::memcpy(header_of(block), &header, sizeof header);
    }
    void write_watched(std::size_t block, Header sealed) noexcept;
    [[nodiscard]] Header read(std::size_t block) const noexcept;
    [[nodiscard]] bool is_block(std::size_t offset) const noexcept;
    void pop_to(std::size_t block) noexcept;

    detail::BorrowedBuffer buffer_;
    detail::BumpCursor cursor_;
    std::size_t newest_ = 0;
    detail::Markers markers_;  // Their positions are those of blocks.
};

}  // namespace varena
