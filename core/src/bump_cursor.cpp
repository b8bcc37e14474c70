#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/bump_cursor.hpp>

namespace varena::detail {

void* BumpCursor::bump_within(std::uintptr_t end, std::size_t size, std::size_t align,
                              std::size_t gap, std::size_t header) noexcept {
    const auto fits = [&](std::uintptr_t block) { return block < end && size <= end - block; };
    std::uintptr_t block = align_up(top() + header + (used() != 0 ? gap : 0), align);
    if (!fits(block)) block = align_up(top() + header, align);
    if (!fits(block)) return nullptr;
    top_ = block + size + bias;
    if (closed()) annotate::allocated(pointer_to(block), size);
    return pointer_to(block);
}

bool BumpCursor::resize_within(std::uintptr_t end, void* block, std::size_t old_size,
                               std::size_t new_size) noexcept {
    const std::uintptr_t begin = address_of(block);
    if (new_size <= old_size) {
        release(pointer_to(begin + new_size), old_size - new_size);
        return true;
    }
    if (!is_newest(block, old_size) || new_size > end - begin) return false;
    if (closed()) annotate::allocated(pointer_to(top()), new_size - old_size);
    top_ = begin + new_size + bias;
    return true;
}

void BumpCursor::release_watched(void* block, std::size_t size) noexcept {
    // A container may outlive the Scratch that it was moved from, whose cursor is then empty.
    if (top() == 0 || block == nullptr) return;
    if (is_newest(block, size)) {
        rewind(address_of(block));
    } else {
        // No fill: a container that dies just after its frame frees what may be decommitted.
        annotate::inaccessible(block, size);
    }
}

void BumpCursor::mark_freed_from(std::uintptr_t from) const noexcept {
    if (from < top()) annotate::freed(pointer_to(from), top() - from);
}

}  // namespace varena::detail
