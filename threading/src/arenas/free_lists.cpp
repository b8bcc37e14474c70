#include "arenas/free_lists.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

#include <varena/core/detail/annotations.hpp>

namespace varena::detail {

void FreeLists::write_watched(void* block, Link link) noexcept {
    annotate::accessible(block, sizeof link);
    std::memcpy(block, &link, sizeof link);
    annotate::inaccessible(block, sizeof link);
}

FreeLists::Link FreeLists::read(void* block) const noexcept {
    Link link{};
    if (watched_) annotate::accessible(block, sizeof link);
    std::memcpy(&link, block, sizeof link);
    if (watched_) annotate::inaccessible(block, sizeof link);
    return link;
}

void FreeLists::start_serving() noexcept {
    serving_ = true;
    unsorted_bytes_ = 0;
    while (unsorted_ != nullptr) {
        const Link link = read(unsorted_);
        put(std::exchange(unsorted_, link.next), link.capacity);
    }
}

void FreeLists::put(void* block, std::size_t capacity) noexcept {
    if (capacity < sizeof(Link)) return;
    capacity = std::min(capacity, max_block);
    push(heap_class::of(capacity), block, capacity);
}

void FreeLists::push(std::size_t size_class, void* block, std::size_t capacity) noexcept {
    const int list = std::countr_zero(address_of(block) | std::size_t{1} << (alignments - 1));
    void*& head = heads_[size_class][static_cast<std::size_t>(list)];
    write(block, {(filled_[size_class] >> list & 1) != 0 ? head : nullptr, capacity});
    head = block;
    filled_[size_class] |= static_cast<std::uint16_t>(1U << list);
}

void* FreeLists::take(std::size_t size, std::size_t align) noexcept {
    if (size == 0 || size > max_block) return nullptr;
    const std::size_t size_class = heap_class::of(size);
    // The least aligned of those that will do.
    while (const std::size_t fit = filled_[size_class] & ~(align - 1)) {
        const int list = std::countr_zero(fit);
        void*& head = heads_[size_class][static_cast<std::size_t>(list)];
        void* const block = head;
        const Link link = read(block);
        head = link.next;
        filled_[size_class] ^= static_cast<std::uint16_t>((head == nullptr ? 1U : 0U) << list);
        if (link.capacity >= size) return block;
        push(size_class - 1, block, link.capacity);
    }
    return nullptr;
}

void* FreeLists::carve(std::size_t size, std::size_t align) noexcept {
    const std::uintptr_t block =
        align_up(top_ + annotate::redzone(), std::max(align, default_alignment));
    const std::uintptr_t top = block + heap_class::rounded(size);
    if (top >= end_) return nullptr;
    if (size != 0) top_ = top;
    return pointer_to(block);
}

void FreeLists::carve_from(std::uintptr_t begin, std::uintptr_t end) noexcept {
    top_ = begin;
    end_ = end;
}

}  // namespace varena::detail
