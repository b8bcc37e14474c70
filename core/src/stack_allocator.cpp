#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/stack_allocator.hpp>

namespace varena {

namespace annotate = detail::annotate;

// A watched header is inaccessible, which makes it the redzone of the block before it.
void StackAllocator::write_watched(std::size_t block, Header sealed) noexcept {
    annotate::accessible(header_of(block), sizeof sealed);
    std::memcpy(header_of(block), &sealed, sizeof sealed);
    annotate::inaccessible(header_of(block), sizeof sealed);
}

StackAllocator::Header StackAllocator::read(std::size_t block) const noexcept {
    Header header{};
    if (cursor_.closed()) annotate::accessible(header_of(block), sizeof header);
    std::memcpy(&header, header_of(block), sizeof header);
    if (cursor_.closed()) annotate::inaccessible(header_of(block), sizeof header);
    return {header.previous, header.end ^ seal(block)};
}

bool StackAllocator::is_block(std::size_t offset) const noexcept {
    if (offset < sizeof(Header) || offset > newest_) return false;
    if (offset == newest_) return true;
    if (cursor_.closed()) {
        // Exact, and it leaves the marks on the user's bytes alone.
        std::size_t block = newest_;
        while (block > offset) block = read(block).previous & ~freed_flag;
        return block == offset;
    }
    const Header header = read(offset);
    return (header.previous & ~freed_flag) < offset && header.end >= offset && header.end < newest_;
}

void StackAllocator::pop_to(std::size_t block) noexcept {
    std::size_t end = 0;
    while (block != 0) {
        const Header header = read(block);
        if ((header.previous & freed_flag) == 0) {
            end = header.end;
            break;
        }
        block = header.previous & ~freed_flag;
    }
    newest_ = block;
    markers_.note_top(block);
    cursor_.rewind(buffer_.begin() + end);
}

void* StackAllocator::allocate_slow(std::size_t size, std::size_t align) noexcept {
    const detail::ExclusiveUse use{cursor_.closed(), &buffer_, name};
    if (use.overlapped()) return nullptr;
    void* block = buffer_.bump_alone(cursor_, buffer_.end(), size, align, false, sizeof(Header));
    return block != nullptr ? push(block, size) : nullptr;
}

void StackAllocator::deallocate(void* block, std::size_t /*size*/, std::size_t /*align*/) noexcept {
    const detail::ExclusiveUse use{cursor_.closed(), &buffer_, name};
    if (block == nullptr || use.overlapped()) return;
    const std::size_t offset = offset_of(block);
    if (!is_block(offset)) {
        const bool popped = owns(block) && offset >= cursor_.used();
        return detail::misuse(popped ? MisuseKind::double_free : MisuseKind::foreign_pointer, name,
                              block);
    }
    const Header header = read(offset);
    if ((header.previous & freed_flag) != 0) {
        detail::misuse(MisuseKind::double_free, name, block);
    } else if (offset == newest_) {
        pop_to(header.previous);
    } else {
        write(offset, {header.previous | freed_flag, header.end});
        if (cursor_.closed()) annotate::freed(block, header.end - offset);
    }
}

bool StackAllocator::try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    if (!cursor_.resize_within(buffer_.end(), block, old_size, new_size)) return false;
    if (offset_of(block) == newest_) write(newest_, {read(newest_).previous, newest_ + new_size});
    return true;
}

void StackAllocator::rewind(const Marker& to) noexcept {
    std::size_t block = markers_.target(to, newest_);
    const bool dipped = markers_.dipped_since(to);
    if (markers_.is_stale(to, buffer_.identity(), newest_) ||
        (!dipped && block != 0 && !is_block(block))) {
        return detail::misuse(MisuseKind::stale_marker, name, this);
    }
    if (dipped) {
        const std::size_t highest = std::exchange(block, newest_);
        while (block > highest) block = read(block).previous & ~freed_flag;
    }
    const std::size_t end = block != 0 ? read(block).end : 0;
    markers_.note_rewind(to, block, {buffer_.begin(), buffer_.begin() + end}, name);
    pop_to(block);
}

}  // namespace varena
