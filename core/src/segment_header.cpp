#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/segment_header.hpp>

namespace varena::detail {

SegmentHeader* SegmentHeader::create(std::span<std::byte> memory, std::uint32_t tag) noexcept {
    annotate::accessible(memory.data(), sizeof(SegmentHeader));
    SegmentHeader* header = create_unmarked(memory, tag);
    annotate::inaccessible(header + 1, memory.size() - sizeof(SegmentHeader));
    return header;
}

bool list_owns(const SegmentHeader* list, const void* block) noexcept {
    for (; list != nullptr; list = list->next) {
        if (address_of(block) >= list->begin() && address_of(block) < list->end()) return true;
    }
    return false;
}

std::size_t list_size(const SegmentHeader* list) noexcept {
    std::size_t size = 0;
    for (; list != nullptr; list = list->next) size += list->memory().size();
    return size;
}

}  // namespace varena::detail
