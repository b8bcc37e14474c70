#include <varena/core/detail/borrowed_buffer.hpp>

namespace varena::detail {

void* BorrowedBuffer::bump(BumpCursor& cursor, std::uintptr_t end, std::size_t size,
                           std::size_t align, bool redzones, std::size_t header) const noexcept {
    if (!admissible(size, align)) return nullptr;
    void* block = cursor.bump_within(end, size, align, redzones ? annotate::redzone() : 0, header);
    return block != nullptr ? block : refuse(Limit::buffer, memory_.size());
}

}  // namespace varena::detail
