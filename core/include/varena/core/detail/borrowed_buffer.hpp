#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include <varena/core/detail/address.hpp>
#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/bump_cursor.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/stats.hpp>

namespace varena::detail {

/// The caller's memory, while an allocator has it. Sanitizers see it as inaccessible, but for its
/// live blocks, until it is given back.
class BorrowedBuffer {
public:
    BorrowedBuffer() noexcept = default;
    explicit BorrowedBuffer(std::span<std::byte> memory) noexcept : memory_(memory) {
        annotate::inaccessible(memory_.data(), memory_.size());
    }
    BorrowedBuffer(BorrowedBuffer&& other) noexcept : memory_(std::exchange(other.memory_, {})) {}
    BorrowedBuffer& operator=(BorrowedBuffer&& other) noexcept {
        move_assign(*this, other);
        return *this;
    }
    ~BorrowedBuffer() { annotate::accessible(memory_.data(), memory_.size()); }

    [[nodiscard]] std::uintptr_t begin() const noexcept { return address_of(memory_.data()); }
    [[nodiscard]] std::uintptr_t end() const noexcept { return begin() + size(); }
    [[nodiscard]] std::size_t size() const noexcept { return memory_.size(); }
    [[nodiscard]] bool owns(const void* block) const noexcept { return contains(memory_, block); }

    /// Tells markers apart. It survives a move, and differs for a buffer within another.
    [[nodiscard]] std::uintptr_t identity() const noexcept {
        return begin() + (size() << 32U) + size();
    }

    [[nodiscard]] BumpCursor make_cursor() const noexcept {
        BumpCursor cursor;
        cursor.move_to(begin(), end(), 0);
        return cursor;
    }

    /// The slow path of a cursor over this buffer, which may go up to `end`.
    void* bump(const char* who, BumpCursor& cursor, std::uintptr_t end, std::size_t size,
               std::size_t align, bool redzones) const noexcept;

    /// The slow bump, for a caller inside its own `ExclusiveUse`, with `header` bytes before the
    /// block.
    void* bump_alone(BumpCursor& cursor, std::uintptr_t end, std::size_t size, std::size_t align,
                     bool redzones, std::size_t header) const noexcept;

    [[nodiscard]] Stats stats(std::size_t used, std::size_t peak) const noexcept {
        return {.used = used, .peak = peak, .committed = size(), .reserved = size()};
    }

private:
    std::span<std::byte> memory_;
};

}  // namespace varena::detail
