#include <varena/core/detail/borrowed_buffer.hpp>
#include <varena/core/detail/exclusive_use.hpp>

namespace varena::detail {

void* BorrowedBuffer::bump(const char* who, BumpCursor& cursor, std::uintptr_t end,
                           std::size_t size, std::size_t align, bool redzones) const noexcept {
    const ExclusiveUse use{cursor.closed(), this, who};
    return use.overlapped() ? nullptr : bump_alone(cursor, end, size, align, redzones, 0);
}

void* BorrowedBuffer::bump_alone(BumpCursor& cursor, std::uintptr_t end, std::size_t size,
                                 std::size_t align, bool redzones,
                                 std::size_t header) const noexcept {
    if (!admissible(size, align)) return nullptr;
    void* block = cursor.bump_within(end, size, align, redzones ? annotate::redzone() : 0, header);
    return block != nullptr ? block : refuse(Limit::buffer, memory_.size());
}

}  // namespace varena::detail
