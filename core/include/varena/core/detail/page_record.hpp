#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/address.hpp>
#include <varena/core/detail/free_list.hpp>

namespace varena::detail {

/// What a `PageAllocator` knows of one page. All zeros is a page where no slab or run starts.
struct alignas(cache_line) PageRecord {
    static constexpr std::size_t page_size = 4096;
    static constexpr std::size_t granule = 16;

    enum class Kind : std::uint8_t { none, slab, run };

    /// A bit for each granule of the page, set where a live small block starts. One test of it
    /// rules out double frees, interior pointers and free pages.
    std::array<std::uint64_t, page_size / granule / 64> live;

    // The rest describes a slab or a run, in the record of its first page.
    FreeList free;
    std::uint32_t pages;
    std::uint32_t previous;  ///< These two link the slabs of a class that may have free blocks.
    std::uint32_t next;
    std::uint16_t block_size;
    std::uint16_t capacity;
    /// The frees until the slab needs attention: its live blocks, or 1 if it is full and unlisted.
    std::uint16_t countdown;
    std::uint8_t from_first;  ///< In every page of a slab: the distance to its first page.
    Kind kind;                ///< In every page of a slab, and in the first of a run.
    bool listed;

    std::uint64_t& live_word(std::size_t offset) noexcept {
        return live[offset / granule / 64 % live.size()];
    }
    static std::uint64_t live_bit(std::size_t offset) noexcept {
        return std::uint64_t{1} << (offset / granule % 64);
    }
    PageRecord& slab() noexcept { return *(this - from_first); }
    [[nodiscard]] std::size_t live_blocks() const noexcept { return listed ? countdown : capacity; }
};
static_assert(sizeof(PageRecord) == cache_line);

}  // namespace varena::detail
