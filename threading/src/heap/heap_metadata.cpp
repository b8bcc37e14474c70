#include "heap/heap_metadata.hpp"

#include <bit>
#include <new>

#include <varena/core/errors.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {

HeapMetadata::~HeapMetadata() {
    for (std::size_t mapping = 0; mapping != mappings_.size(); ++mapping) {
        if (std::byte* begin = mappings_[mapping]) os::unmap(begin, size_of(mapping));
    }
}

std::size_t HeapMetadata::mapping_of(std::uint64_t index) noexcept {
    return static_cast<std::size_t>(63 ^ __builtin_clzl(index / first_index));
}

void* HeapMetadata::place(std::uint32_t index) const noexcept {
    if (index == 0) return nullptr;
    const std::size_t mapping = mapping_of(index);
    return mappings_[mapping].load() + (index - (first_index << mapping)) * cache_line;
}

std::uint32_t HeapMetadata::allocate_index(std::size_t size) noexcept {
    const auto lines = static_cast<std::uint32_t>(divide_up(size, cache_line));
    for (std::uint32_t seen = next_index_;;) {
        const std::size_t mapping = mapping_of(seen + lines - 1);
        if (mapping == mappings_.size()) {
            refuse(Limit::capacity);
            return 0;
        }
        if (std::byte* none = nullptr; mappings_[mapping] == none) {
            std::byte* fresh = os::map_zeros(size_of(mapping));
            if (fresh == nullptr) return 0;
            if (!mappings_[mapping].compare_exchange_strong(none, fresh))
                os::unmap(fresh, size_of(mapping));
        }
        const std::uint32_t index = std::max(seen, first_index << mapping);
        if (next_index_.compare_exchange_weak(seen, index + lines)) return index;
    }
}

Slab* HeapMetadata::take_record(std::size_t blocks) noexcept {
    const std::size_t kind = Slab::kind_for(blocks);
    if (Slab* spare = record(spares_[kind].pop())) return spare;
    const std::uint32_t index = allocate_index(Slab::record_sizes[kind]);
    if (index == 0) return nullptr;
    auto* fresh = ::new (place(index)) Slab(index, kind);
    for (std::uint32_t older = newest_;;) {
        fresh->older = older;
        if (newest_.compare_exchange_weak(older, index)) return fresh;
    }
}

}  // namespace varena::detail
