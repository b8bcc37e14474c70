#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/size_classes.hpp>
#include <varena/threading/detail/heap/heap_classes.hpp>

namespace varena::detail {

/// The blocks that were freed in the middle of a `Scratch`, by size class and by how well each
/// happens to be aligned. The links are in the blocks.
///
/// Most frees come as a task ends, and their blocks are never needed again. So until the lists
/// serve, a free only chains its block to the *unsorted* ones.
///
/// A block that the lists have carved has the whole size of its class, and serves that class for
/// ever. One that the cursor made has only the size that was asked for. If that proves too small
/// for a request it drops to the class below, which is harmless since the cursor makes no more.
class FreeLists {
public:
    static constexpr std::size_t max_block = 4_MiB;

    /// These two keep a block with room for `capacity` bytes, if that holds a link.
    void put(void* block, std::size_t capacity) noexcept;
    void put_unsorted(void* block, std::size_t capacity) noexcept {
        unsorted_bytes_ += capacity;
        // The padding before it was at most its alignment.
        unsorted_room_ += std::max(capacity, natural_alignment(address_of(block) | max_block));
        if (capacity >= sizeof(Link)) write(block, {std::exchange(unsorted_, block), capacity});
    }

    /// The sizes of the unsorted blocks, and at most what they take up with their padding.
    [[nodiscard]] std::size_t unsorted_bytes() const noexcept { return unsorted_bytes_; }
    [[nodiscard]] std::size_t unsorted_room() const noexcept { return unsorted_room_; }

    /// From now on all requests come here.
    void start_serving() noexcept;
    [[nodiscard]] bool watched() const noexcept { return watched_; }
    [[nodiscard]] bool serving() const noexcept { return serving_; }

    /// A listed block, or null.
    void* take(std::size_t size, std::size_t align) noexcept;

    /// A new block from the memory that `carve_from` gave, or null if it does not fit. An empty one
    /// takes no room.
    void* carve(std::size_t size, std::size_t align) noexcept;
    void carve_from(std::uintptr_t begin, std::uintptr_t end) noexcept;

private:
    static constexpr std::size_t classes = heap_class::of(max_block) + 1;
    static constexpr std::size_t alignments = 16;  // The last is for 32 KiB and more.

    // It is copied, since a block may have any alignment.
    struct Link {
        void* next;
        std::size_t capacity;
    };

    void write(void* block, Link link) const noexcept {
        if (watched_) [[unlikely]]
            return write_watched(block, link);
        std::memcpy(block, &link, sizeof link);
    }
    static void write_watched(void* block, Link link) noexcept;
    [[nodiscard]] Link read(void* block) const noexcept;

    void push(std::size_t size_class, void* block, std::size_t capacity) noexcept;

    void* unsorted_ = nullptr;
    std::size_t unsorted_bytes_ = 0;
    std::size_t unsorted_room_ = 0;
    bool serving_ = false;
    bool watched_ = annotate::watched();
    std::uintptr_t top_ = 0;
    std::uintptr_t end_ = 0;
    std::array<std::uint16_t, classes> filled_{};  // A bit for each list that has a block.
    std::array<std::array<void*, alignments>, classes> heads_;  // Only those have a value.
};

}  // namespace varena::detail
