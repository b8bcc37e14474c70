#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/annotations.hpp>
#include <varena/threading/detail/heap/heap_classes.hpp>

namespace varena::detail {

/// The blocks that were freed in the middle of a `Scratch`, by size class and by how well each
/// happens to be aligned. The links are in the blocks.
///
/// A block that the lists have carved has the whole size of its class, and serves that class for
/// ever. One that the cursor made has only the size that was asked for. If that proves too small
/// for a request it drops to the class below, which is harmless since the cursor makes no more.
class FreeLists {
public:
    static constexpr std::size_t max_block = 4_MiB;

    /// Lists a block with room for `capacity` bytes, if that holds a link.
    void put(void* block, std::size_t capacity) noexcept;

    /// A listed block, or null.
    void* take(std::size_t size, std::size_t align) noexcept;

    /// A new block from the memory that `carve_from` gave, or null if it does not fit. An empty one
    /// takes no room.
    void* carve(std::size_t size, std::size_t align) noexcept;
    void carve_from(std::uintptr_t begin, std::uintptr_t end) noexcept;

    std::size_t freed = 0;  ///< The bytes that were freed before the lists came to serve.
    bool serving = false;   ///< The cursor is closed, and all requests come here.

private:
    static constexpr std::size_t classes = heap_class::of(max_block) + 1;
    static constexpr std::size_t alignments = 16;  // The last is for 32 KiB and more.

    void push(std::size_t size_class, void* block, std::size_t capacity) noexcept;

    bool watched_ = annotate::watched();
    std::uintptr_t top_ = 0;
    std::uintptr_t end_ = 0;
    std::array<std::uint16_t, classes> filled_{};  // A bit for each list that has a block.
    std::array<std::array<void*, alignments>, classes> heads_;  // Only those have a value.
};

}  // namespace varena::detail
