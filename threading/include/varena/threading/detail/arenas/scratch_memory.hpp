#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/detail/hooks.hpp>
#include <varena/core/detail/segment_chain.hpp>
#include <varena/threading/detail/arenas/scratch_segment.hpp>
#include <varena/threading/detail/service/service_access.hpp>

namespace varena::detail {

class FreeLists;
struct SideSegment;

/// The memory of a `Scratch`. It goes through up to three stages.
///
/// 1. Most need one *lone* segment, which they pop from the thread's cache and push back at their
///    end. It has room for a header, but none is written. They ignore all frees but that of the
///    newest block.
/// 2. Further segments form a chain. A large block gets a *side segment* instead, which goes back
///    when the block is freed. Past some size, other freed blocks are put on `FreeLists`.
/// 3. If a segment runs out while those hold a good part of the whole, the cursor is closed for
///    good. Every request then goes to the lists, which take side segments when they run out.
class ScratchMemory {
public:
    explicit ScratchMemory(ArenaService& service) noexcept : service_(service) {}
    ScratchMemory(ScratchMemory&& other) noexcept
        : chain_(std::move(other.chain_)),
          lists_(std::exchange(other.lists_, nullptr)),
          service_(other.service_),
          head_(std::exchange(other.head_, {})) {}
    ~ScratchMemory() { give_back(); }

    void* try_allocate(std::size_t size, std::size_t align) noexcept {
        if (void* block = chain_.cursor().try_bump(size, align)) return block;
        const bool plain = align <= default_alignment && is_power_of_two(align);
        return plain ? start_or_grow(size, align) : allocate_slow(size, align);
    }

    /// The same in less code: a first segment takes a call.
    void* try_allocate(std::size_t size, std::size_t align, Fill fill) noexcept {
        if (void* block = chain_.cursor().try_bump(size, align)) return block;
        return allocate_beyond(size, align, fill);
    }

    void deallocate(void* block, std::size_t size) noexcept {
        if (!chain_.cursor().try_release(block, size) && head_.size_class == later_stage)
            deallocate_later(block, size);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return chain_.cursor().try_grow(block, old_size, new_size) ||
               resize_slow(block, old_size, new_size);
    }

    void reset() noexcept {
        give_back();
        chain_.abandon();
        head_ = {};
        lists_ = nullptr;
    }

    [[nodiscard]] bool owns(const void* block) const noexcept;
    [[nodiscard]] Stats stats() const noexcept;
    [[nodiscard]] ArenaService& service() const noexcept { return service_.service(); }

private:
    // No segment has these classes.
    static constexpr std::uint32_t no_segment = 0;
    static constexpr std::uint32_t later_stage = 1;

    struct Head {
        std::uint32_t size_class = no_segment;  ///< Of the lone segment, or one of those two.
        bool small_sides = false;               ///< A small block may have a side segment.
        bool listing = false;                   ///< It is large enough to keep what is freed.
        std::uint16_t padding = 0;              ///< With it, one store clears all of the above.
        void* segment = nullptr;                ///< The lone one, and later the newest side one.

        [[nodiscard]] bool is_lone() const noexcept { return size_class > later_stage; }
    };

    // It is hidden, so that a plugin finds the thread's cache through its own copy of varena.
    [[gnu::visibility("hidden")]] void* start_or_grow(std::size_t size,
                                                      std::size_t align) noexcept {
        using namespace scratch_segment;
        if (head_.size_class != no_segment) return allocate_slow(size, align);
        HeapCache* cache = service_.scratch_cache();
        if (cache == nullptr) [[unlikely]]
            return allocate_slow(size, align);
        void* segment = nullptr;
        const auto start = [&](std::size_t size_class, std::size_t offset, std::size_t length) {
            const std::uintptr_t block = address_of(segment) + offset + overhead;
            head_.size_class = static_cast<std::uint32_t>(size_class);
            chain_.cursor().start_unwatched(block, block + size, address_of(segment) + length);
            head_.segment = segment;
            return not_null(pointer_to(block));
        };
        if (size < starter_room) [[likely]] {
            if (cache->stacks[starter_class].try_pop(segment)) [[likely]]
                return start(starter_class, header_offset(segment), starter_size);
        }
        const std::size_t fitted = fitted_size(size, cache->usual_scratch);
        const std::size_t size_class = heap_class::of(fitted);
        if ((size > max_dense_block && (size > max_lone_block || is_reserved(size_class))) ||
            !cache->stacks[size_class].try_pop(segment)) [[unlikely]]
            return allocate_slow(size, align);
        __builtin_prefetch(segment, 1);  // With many open, it has left the processor's cache.
        return start(size_class, 0, fitted);
    }

    void give_back() noexcept {
        if (!try_push_lone() && head_.size_class != no_segment) [[unlikely]]
            give_back_slow();
    }

    bool try_push_lone() noexcept {
        const Head head = head_;
        if (!head.is_lone()) [[unlikely]]
            return false;
        HeapCache* const cache = service_.scratch_cache();
        if (cache == nullptr || cache->pulse.runs_out()) [[unlikely]]
            return false;
        return cache->stacks[head.size_class].try_push(head.segment);
    }

    [[nodiscard]] std::span<std::byte> lone_segment() const noexcept;
    void leave_first_stage() noexcept;
    void* allocate_beyond(std::size_t size, std::size_t align, Fill fill) noexcept;
    void* allocate_slow(std::size_t size, std::size_t align, Fill fill = Fill::maybe) noexcept;
    void* allocate_alone(std::size_t size, std::size_t align, Fill fill) noexcept;
    void* allocate_from_lists(std::size_t size, std::size_t align, Fill fill) noexcept;
    void deallocate_later(void* block, std::size_t size) noexcept;
    void deallocate_slow(void* block, std::size_t size) noexcept;
    void put_on_lists(void* block, std::size_t size) noexcept;
    bool resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept;
    bool resize_in_chain(void* block, std::size_t old_size, std::size_t new_size) noexcept;
    void give_back_slow() noexcept;

    SideSegment* add_side(std::size_t size, scratch_segment::Kind kind,
                          Fill fill = Fill::maybe) noexcept;
    [[nodiscard]] SideSegment* sides() const noexcept;
    [[nodiscard]] SideSegment* side_of(const void* block, std::size_t size) const noexcept;
    [[nodiscard]] bool lists_serve() const noexcept;
    [[nodiscard]] bool was_carved(const void* block) const noexcept;
    void count_used(std::size_t added, std::size_t removed) noexcept;

    SegmentChain chain_;          // Its count of used bytes includes the blocks in side segments.
    FreeLists* lists_ = nullptr;  // In a side segment.
    ServiceAccess service_;
    Head head_;
};

}  // namespace varena::detail
