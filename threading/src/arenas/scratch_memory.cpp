#include <new>

#include <varena/core/detail/exclusive_use.hpp>
#include <varena/threading/detail/arenas/scratch_memory.hpp>

#include "arenas/chain_growth.hpp"
#include "arenas/free_lists.hpp"
#include "arenas/segment_supply.hpp"

namespace varena::detail {

using namespace scratch_segment;

/// A segment beside the chain. Its list has links both ways, so that any can leave it.
struct SideSegment {
    static SideSegment* of(SegmentHeader* header) noexcept {
        return reinterpret_cast<SideSegment*>(header);
    }

    SegmentHeader header;
    SideSegment* previous;
};
static_assert(sizeof(SideSegment) == overhead);

namespace {

// Frees are listed from this size on. The lists serve once they hold an eighth of the whole, and a
// quarter of this.
std::size_t listing_from(ServiceAccess service) noexcept {
    return std::min(256_KiB, service.budget().limit() / 8);
}

bool goes_alone(std::size_t size, std::size_t align) noexcept {
    return size > max_dense_block || align >= 4_KiB;
}

SegmentSupply supply_of(ServiceAccess service) noexcept {
    return SegmentSupply{*service.scratch_engine()};
}

SegmentHeader* list_of(SideSegment* sides) noexcept {
    return sides != nullptr ? &sides->header : nullptr;
}

}  // namespace

bool ScratchMemory::lists_serve() const noexcept { return lists_ != nullptr && lists_->serving(); }

bool ScratchMemory::was_carved(const void* block) const noexcept {
    return lists_serve() && supply_of(service_).was_carved(block);
}

void ScratchMemory::count_used(std::size_t added, std::size_t removed) noexcept {
    chain_.cursor().set_used(chain_.used() + added - removed);
}

std::span<std::byte> ScratchMemory::lone_segment() const noexcept {
    if (!head_.is_lone()) return {};
    const std::span block{static_cast<std::byte*>(head_.segment),
                          heap_class::size(head_.size_class)};
    return block.subspan(head_.size_class == starter_class ? header_offset(head_.segment) : 0);
}

void ScratchMemory::leave_first_stage() noexcept {
    if (head_.is_lone()) {
        SegmentHeader& header = *SegmentHeader::create_unmarked(
            lone_segment(), head_.size_class == starter_class ? starter : dense);
        header.align_first_block(default_alignment);
        chain_.adopt(header);
    }
    if (head_.size_class != later_stage) head_ = {.size_class = later_stage};
}

SideSegment* ScratchMemory::add_side(std::size_t size, Kind kind, Fill fill) noexcept {
    SideSegment* side = SideSegment::of(supply_of(service_).for_side(size, kind, fill));
    if (side == nullptr) return nullptr;
    side->previous = nullptr;
    if (SideSegment* older = sides()) {
        side->header.next = &older->header;
        older->previous = side;
    }
    head_.segment = side;
    return side;
}

SideSegment* ScratchMemory::sides() const noexcept {
    return head_.is_lone() ? nullptr : static_cast<SideSegment*>(head_.segment);
}

SideSegment* ScratchMemory::side_of(const void* block, std::size_t size) const noexcept {
    SideSegment* side = sides();
    if (side == nullptr || (size <= max_dense_block && !head_.small_sides)) return nullptr;
    if (side->header.tag() != alone || side->header.first_block() != address_of(block))
        side = SideSegment::of(supply_of(service_).taken_for(block));
    // An empty block does not keep its segment, so its address may be another block's by now.
    return side != nullptr && (size != 0 || side->header.top() == address_of(block)) ? side
                                                                                     : nullptr;
}

void* ScratchMemory::allocate_beyond(std::size_t size, std::size_t align, Fill fill) noexcept {
    const bool plain =
        align <= default_alignment && is_power_of_two(align) && size <= max_dense_block;
    if (plain && head_.size_class == no_segment) return start_or_grow(size, align);
    if (plain && lists_serve() && !lists_->watched()) return allocate_from_lists(size, align, fill);
    return allocate_slow(size, align, fill);
}

void* ScratchMemory::allocate_slow(std::size_t size, std::size_t align, Fill fill) noexcept {
    const ExclusiveUse inside{annotate::watched(), this, "Scratch"};
    if (inside.overlapped() || !admissible(size, align)) return nullptr;
    if (lists_serve()) return allocate_from_lists(size, align, fill);
    // An empty block gives a strictly aligned one the same quick start as any other.
    if (head_.size_class == no_segment && align > default_alignment && !goes_alone(size, align) &&
        !annotate::watched() && start_or_grow(0, default_alignment) == nullptr)
        return nullptr;
    if (void* block = chain_.cursor().try_bump(size, align)) return block;
    Engine* engine = service_.make_scratch_engine();
    if (engine == nullptr) return nullptr;
    leave_first_stage();
    if (void* block = chain_.try_fit(size, align)) return block;
    head_.listing |= chain_.used() + size >= listing_from(service_);
    if (lists_ != nullptr &&
        lists_->unsorted_room() >= std::max(listing_from(service_) / 4, chain_.used() / 8)) {
        count_used(0, lists_->unsorted_bytes());
        lists_->start_serving();
        chain_.cursor().close();
        return allocate_from_lists(size, align, fill);
    }
    const SegmentSupply supply{*engine};
    if (goes_alone(size, align) && !supply.has_room_next(chain_, size + align))
        return allocate_alone(size, align, fill);
    SegmentHeader* segment = supply.for_chain(chain_, size, align);
    return segment != nullptr ? chain_.extend(*segment, size, align, false) : nullptr;
}

void* ScratchMemory::allocate_alone(std::size_t size, std::size_t align, Fill fill) noexcept {
    align = std::max(align, default_alignment);
    SideSegment* side = add_side(overhead + align - default_alignment + size + 1, alone, fill);
    if (side == nullptr) return nullptr;
    side->header.align_first_block(align);
    head_.small_sides |= size <= max_dense_block;
    void* block = pointer_to(side->header.first_block());
    side->header.set_top(address_of(block) + size);
    count_used(size, 0);
    if (annotate::watched()) annotate::allocated(block, size);
    return block;
}

void* ScratchMemory::allocate_from_lists(std::size_t size, std::size_t align, Fill fill) noexcept {
    void* block = lists_->take(size, align);
    if (block == nullptr) {
        if (goes_alone(size, align)) return allocate_alone(size, align, fill);
        while ((block = lists_->carve(size, align)) == nullptr) {
            const SideSegment* side = add_side(carved_size, dense);
            if (side == nullptr) return nullptr;
            lists_->carve_from(address_of(side + 1), side->header.end());
        }
    }
    count_used(size, 0);
    if (lists_->watched()) annotate::allocated(block, size);
    return block;
}

void ScratchMemory::deallocate_later(void* block, std::size_t size) noexcept {
    // A small block needs none of the checks there, unless it is the last before an empty segment.
    // The cursor is closed while memory is watched.
    const BumpCursor& cursor = chain_.cursor();
    if (size - 1 < max_dense_block / 4 && !head_.small_sides && !cursor.closed() &&
        cursor.top() != address_of(chain_.live()) + overhead) [[likely]] {
        if (!head_.listing) return;
        if (lists_ != nullptr && block != nullptr) return lists_->put_unsorted(block, size);
    }
    deallocate_slow(block, size);
}

[[gnu::noinline]] void ScratchMemory::deallocate_slow(void* block, std::size_t size) noexcept {
    if (block == nullptr) return;
    if (size <= max_dense_block && !head_.small_sides && lists_serve() && !lists_->watched())
        return put_on_lists(block, size);
    const ExclusiveUse inside{annotate::watched(), this, "Scratch"};
    if (inside.overlapped()) return;
    if (SideSegment* side = side_of(block, size)) {
        SideSegment* next = SideSegment::of(side->header.next);
        if (next != nullptr) next->previous = side->previous;
        if (side->previous != nullptr) side->previous->header.next = side->header.next;
        if (side == sides()) head_.segment = next;
        count_used(0, size);
        return supply_of(service_).give_back(side->header);
    }
    if (lists_serve() || !chain_.can_take_back(block, size)) return put_on_lists(block, size);
    if (SegmentHeader* emptied = chain_.release_slow(block, size))
        supply_of(service_).give_back(*emptied);
}

void ScratchMemory::put_on_lists(void* block, std::size_t size) noexcept {
    if (size == 0) return;
    if (lists_ == nullptr || lists_->watched()) annotate::inaccessible(block, size);
    if (lists_ == nullptr) {
        if (!head_.listing) return;
        SideSegment* side = add_side(overhead + sizeof(FreeLists), dense);
        if (side == nullptr) return;
        annotate::accessible(side + 1, sizeof(FreeLists));
        lists_ = ::new (side + 1) FreeLists;
    }
    if (!lists_->serving()) return lists_->put_unsorted(block, size);
    lists_->put(block, was_carved(block) ? heap_class::rounded(size) : size);
    count_used(0, size);
}

bool ScratchMemory::resize_in_chain(void* block, std::size_t old_size,
                                    std::size_t new_size) noexcept {
    if (!lists_serve() && (new_size > old_size || chain_.can_take_back(block, old_size)))
        return chain_.try_resize(block, old_size, new_size);
    if (new_size < old_size)
        put_on_lists(static_cast<std::byte*>(block) + new_size, old_size - new_size);
    return new_size <= old_size;
}

bool ScratchMemory::resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    const ExclusiveUse inside{annotate::watched(), this, "Scratch"};
    if (inside.overlapped() || new_size > max_request) return false;
    if (const std::span lone = lone_segment(); !lone.empty())
        return chain_.cursor().resize_within(address_of(lone.data()) + lone.size(), block, old_size,
                                             new_size);
    const std::uintptr_t begin = address_of(block);
    if (SideSegment* side = side_of(block, old_size)) {
        SegmentHeader& segment = side->header;
        if (new_size > segment.end() - begin &&
            !supply_of(service_).try_lengthen(segment, begin + new_size - address_of(side)))
            return false;
        segment.set_top(begin + new_size);
        head_.small_sides |= new_size <= max_dense_block;
    } else if (was_carved(block)) {
        if (heap_class::rounded(old_size) != heap_class::rounded(new_size)) return false;
    } else {
        return resize_in_chain(block, old_size, new_size);
    }
    if (new_size > old_size) annotate::allocated(pointer_to(begin + old_size), new_size - old_size);
    if (new_size < old_size) annotate::freed(pointer_to(begin + new_size), old_size - new_size);
    count_used(new_size, old_size);
    return true;
}

void ScratchMemory::give_back_slow() noexcept {
    if (head_.is_lone()) return service_.make_scratch_engine()->deallocate(head_.segment);
    const SegmentSupply supply = supply_of(service_);
    if (chain_.live() != nullptr) chain_.live()->set_top(chain_.cursor().top());
    for (SegmentHeader* list : {list_of(sides()), chain_.live()}) {
        while (list != nullptr) supply.give_back(*std::exchange(list, list->next));
    }
}

bool ScratchMemory::owns(const void* block) const noexcept {
    return contains(lone_segment(), block) || chain_.owns(block) ||
           list_owns(list_of(sides()), block);
}

Stats ScratchMemory::stats() const noexcept {
    Stats stats = chain_.stats();
    if (lists_ != nullptr) stats.used -= lists_->unsorted_bytes();
    stats.reserved = stats.committed += lone_segment().size() + list_size(list_of(sides()));
    return stats;
}

}  // namespace varena::detail
