#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <functional>
#include <memory>
#include <source_location>
#include <span>
#include <string>
#include <vector>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/page_table.hpp>
#include <varena/core/detail/size_classes.hpp>
#include <varena/core/memory_map.hpp>

namespace varena {

/// A block that a `PageAllocator` hands out or takes back.
struct PageEvent {
    void* block;        ///< Null when only an idle slab goes back.
    std::size_t size;   ///< The block's usable size.
    std::size_t pages;  ///< The pages that this took from the bitmap, or returned to it.
};

struct PageAllocatorOptions {
    /// Records each live block's size and call site on the heap, and prints the blocks that are
    /// left to standard error when the allocator is destroyed.
    bool track = false;
    /// See `BufferOptions`.
    bool redzones = false;
    /// These must not throw, nor call the allocator.
    std::function<void(const PageEvent&)> on_allocate = nullptr;
    std::function<void(const PageEvent&)> on_release = nullptr;
};

/// A general heap inside one region: any size, freed in any order. Small blocks come from slabs of
/// a size class, and the rest from runs of 4 KiB pages. Every build catches double frees and
/// foreign pointers. For one thread at a time.
class PageAllocator : public detail::AllocatorBase<PageAllocator, detail::Destruction::by_caller> {
public:
    using Options = PageAllocatorOptions;
    static constexpr const char* name = "PageAllocator";
    static constexpr std::size_t page_size = detail::PageRecord::page_size;

    struct LiveBlock {
        void* block;
        std::size_t size;            ///< As asked for with `track`, and otherwise as usable.
        std::source_location where;  ///< Empty without `track`.
    };

    /// An `Allocator` whose blocks all count as coming from one call site.
    class Site : public detail::AllocatorBase<Site, detail::Destruction::by_caller> {
    public:
        static constexpr const char* name = PageAllocator::name;

        [[nodiscard]] void* try_allocate(std::size_t size,
                                         std::size_t align = default_alignment) noexcept {
            return heap_->try_allocate(size, align, where_);
        }
        void deallocate(void* block, std::size_t /*size*/ = 0,
                        std::size_t /*align*/ = default_alignment) noexcept {
            heap_->deallocate(block);
        }

    private:
        friend PageAllocator;
        friend detail::Hooks;
        // Deduced, since the heap is not complete here.
        template <Allocator Heap = PageAllocator>
        StdAllocator<void, Heap> adapter_for_made_objects() noexcept {
            return *heap_;
        }

        Site(PageAllocator& heap, std::source_location where) noexcept
            : heap_(&heap), where_(where) {}

        PageAllocator* heap_;
        std::source_location where_;
    };

    /// `buffer` may have any size and alignment, and must outlive the allocator.
    explicit PageAllocator(std::span<std::byte> buffer, Options options = {})
        : PageAllocator(detail::PageTable{buffer}, std::move(options)) {}

    /// Over all of a `Segment`, which it commits as it grows. The segment must outlive the
    /// allocator, stay where it is, and not be decommitted meanwhile.
    template <Reservation R>
    explicit PageAllocator(R& segment, Options options = {})
        : PageAllocator(detail::PageTable{{segment.data(), segment.reserved()},
                                          std::make_unique<detail::GrowingRegionOf<R>>(segment)},
                        std::move(options)) {}

    PageAllocator(PageAllocator&& other) noexcept;
    PageAllocator& operator=(PageAllocator&& other) noexcept;
    ~PageAllocator();

    [[nodiscard]] void* allocate(std::size_t size, std::size_t align = default_alignment,
                                 std::source_location where = std::source_location::current()) {
        return checked(try_allocate(size, align, where), size, align);
    }

    [[nodiscard]] void* try_allocate(
        std::size_t size, std::size_t align = default_alignment,
        std::source_location where = std::source_location::current()) noexcept {
        const std::size_t padded = detail::size_for_alignment(size, align);
        if (padded < state_.open_sizes) [[likely]] {
            detail::PageRecord* slab = state_.slabs[detail::class_table[(padded + 15) / 16]];
            if (slab != nullptr && slab->free.first != nullptr) [[likely]] {
                return hand_out(*slab, slab->free.pop());
            }
        }
        return allocate_slow(size, align, where);
    }

    /// Needs only the pointer, and ignores null.
    void deallocate(void* block, std::size_t /*size*/ = 0,
                    std::size_t /*align*/ = default_alignment) noexcept {
        const std::size_t offset = detail::address_of(block) - table_.base();
        if (offset >= state_.open_bytes || !try_clear_live(offset)) [[unlikely]] {
            return deallocate_slow(block);
        }
        detail::PageRecord& slab = table_.at(offset / page_size).slab();
        slab.free.push(block);
        count_free(slab);
    }

    /// Succeeds if the block has room, and would be at least half used.
    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept;

    /// For `make`, `copy` and containers, which cannot see their caller's line by themselves.
    [[nodiscard]] Site here(std::source_location where = std::source_location::current()) noexcept {
        return {*this, where};
    }

    /// How much of a live block may be used. For anything else it reports misuse, and gives 0.
    [[nodiscard]] std::size_t usable_size(const void* block) const noexcept;

    /// The largest block that a run of free pages has room for. Idle slabs are released first.
    std::size_t largest_free_block() noexcept;

    /// Releases idle slabs and, over a `Segment`, returns free pages to the system without
    /// splitting its mapping. Returns the number of bytes returned to the system.
    std::size_t trim() noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept {
        return detail::address_of(block) - table_.base() < table_.bitmap().size() * page_size;
    }
    [[nodiscard]] Stats stats() const noexcept;

    /// The pages in slabs and runs.
    [[nodiscard]] std::size_t pages_in_use() const noexcept { return table_.taken(); }

    /// By address.
    [[nodiscard]] std::vector<LiveBlock> live_blocks() const;

    /// The live blocks by call site, a line for each, the largest first. Empty if there are none.
    [[nodiscard]] std::string leak_report() const;

    [[nodiscard]] MemoryMap memory_map() const;

private:
    static constexpr std::size_t max_small = 3584;
    static constexpr std::size_t class_count = detail::class_of(max_small) + 1;

    struct Observer;

    // The two open_ limits are 0 while anything observes, which closes the fast paths.
    struct State {
        std::size_t open_sizes = 0;
        std::size_t open_bytes = 0;
        std::size_t used = 0;
        std::size_t peak = 0;
        std::array<detail::PageRecord*, class_count> slabs{};   // The heads of circular lists.
        std::array<detail::PageRecord*, class_count> spares{};  // The one that may stay empty.
    };

    PageAllocator(detail::PageTable table, Options options);

    void* hand_out(detail::PageRecord& slab, void* block) noexcept {
        const std::size_t offset = detail::address_of(block) - table_.base();
        table_.at(offset / page_size).live_word(offset) |= detail::PageRecord::live_bit(offset);
        ++slab.countdown;
        state_.used += slab.block_size;
        return detail::not_null(block);
    }

    bool try_clear_live(std::size_t offset) noexcept {
        std::uint64_t& word = table_.at(offset / page_size).live_word(offset);
        const std::uint64_t bit = detail::PageRecord::live_bit(offset);
        if (offset % detail::PageRecord::granule != 0 || (word & bit) == 0) return false;
        word ^= bit;
        return true;
    }

    void count_free(detail::PageRecord& slab) noexcept {
        lower_used(slab.block_size);
        if (--slab.countdown == 0) [[unlikely]]
            attend_to(slab);
    }

    void lower_used(std::size_t bytes) noexcept {
        state_.peak = std::max(state_.peak, state_.used);
        state_.used -= bytes;
    }

    void* allocate_slow(std::size_t size, std::size_t align, std::source_location where) noexcept;
    void deallocate_slow(void* block) noexcept;
    void* allocate_block(std::size_t size, std::size_t align) noexcept;
    void release_block(void* block) noexcept;
    [[nodiscard]] std::size_t expect_live(const void* block) const noexcept;

    void* allocate_small(std::size_t size_class) noexcept;
    detail::PageRecord* add_slab(std::size_t size_class) noexcept;
    void attend_to(detail::PageRecord& slab) noexcept;
    void list(detail::PageRecord& slab) noexcept;
    void unlist(detail::PageRecord& slab) noexcept;
    bool release_spares() noexcept;

    State state_;
    detail::PageTable table_;
    std::unique_ptr<Observer> observer_;  // With options, and while memory is watched.
};

}  // namespace varena
