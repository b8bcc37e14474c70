#include <new>

#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/detail/size_classes.hpp>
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

// The size cannot tell, since the block may have shrunk. But it is the first of a segment that
// starts on a multiple of 2 KiB, or is itself aligned to more. Few others pass this test.
bool may_be_alone(const void* block) noexcept {
    const std::size_t offset = address_of(block) % 2_KiB;
    return (offset & (offset - 1)) == 0;
}

SegmentSupply supply_of(ServiceAccess service) noexcept {
    return SegmentSupply{*service.scratch_engine()};
}

SegmentHeader* list_of(SideSegment* sides) noexcept {
    return sides != nullptr ? &sides->header : nullptr;
}

}  // namespace

bool ScratchMemory::lists_serve() const noexcept { return lists_ != nullptr && lists_->serving; }

bool ScratchMemory::was_carved(const void* block) const noexcept {
    return lists_serve() && supply_of(service_).was_carved(block);
}

void ScratchMemory::count_used(std::size_t added, std::size_t removed) noexcept {
    chain_.cursor().set_used(chain_.used() + added - removed);
}

std::span<std::byte> ScratchMemory::lone_segment() const noexcept {
    if (!lone_.exists()) return {};
    const std::span block{static_cast<std::byte*>(lone_.segment),
                          heap_class::size(lone_.size_class)};
    return block.subspan(lone_.size_class == starter_class ? header_offset(lone_.segment) : 0);
}

void ScratchMemory::leave_first_stage() noexcept {
    if (lone_.exists()) {
        SegmentHeader& header = *SegmentHeader::create_unmarked(
            lone_segment(), lone_.size_class == starter_class ? starter : dense);
        header.align_first_block(default_alignment);
        chain_.adopt(header);
    }
    lone_ = {.size_class = later_stage};
}

SideSegment* ScratchMemory::add_side(std::size_t size, Kind kind) noexcept {
    SideSegment* side = SideSegment::of(supply_of(service_).for_side(size, kind));
    if (side == nullptr) return nullptr;
    side->previous = nullptr;
    if (sides_ != nullptr) {
        side->header.next = &sides_->header;
        sides_->previous = side;
    }
    return sides_ = side;
}

SideSegment* ScratchMemory::side_of(const void* block, std::size_t size) const noexcept {
    if (sides_ == nullptr || !may_be_alone(block)) return nullptr;
    const bool newest =
        sides_->header.tag() == alone && sides_->header.first_block() == address_of(block);
    SideSegment* side = newest ? sides_ : SideSegment::of(supply_of(service_).taken_for(block));
    // An empty block does not keep its segment, so its address may be another block's by now.
    return side != nullptr && (size != 0 || side->header.top() == address_of(block)) ? side
                                                                                     : nullptr;
}

void* ScratchMemory::allocate_slow(std::size_t size, std::size_t align) noexcept {
    const ExclusiveUse inside{annotate::watched(), this, "Scratch"};
    if (inside.overlapped() || !admissible(size, align)) return nullptr;
    if (lists_serve()) return allocate_from_lists(size, align);
    // An empty block gives a strictly aligned one the same quick start as any other.
    if (lone_.size_class == no_segment && align > default_alignment && !goes_alone(size, align) &&
        !annotate::watched() && start_or_grow(0, default_alignment) == nullptr)
        return nullptr;
    if (void* block = chain_.cursor().try_bump(size, align)) return block;
    Engine* engine = service_.make_scratch_engine();
    if (engine == nullptr) return nullptr;
    leave_first_stage();
    if (void* block = chain_.try_fit(size, align)) return block;
    const SegmentSupply supply{*engine};
    if (goes_alone(size, align) && !supply.has_room_next(chain_, size + align))
        return allocate_alone(size, align);
    SegmentHeader* segment = supply.for_chain(chain_, size, align);
    return segment != nullptr ? chain_.extend(*segment, size, align, false) : nullptr;
}

void* ScratchMemory::allocate_alone(std::size_t size, std::size_t align) noexcept {
    align = std::max(align, default_alignment);
    SideSegment* side = add_side(overhead + align - default_alignment + size + 1, alone);
    if (side == nullptr) return nullptr;
    side->header.align_first_block(align);
    void* block = pointer_to(side->header.first_block());
    side->header.set_top(address_of(block) + size);
    count_used(size, 0);
    if (annotate::watched()) annotate::allocated(block, size);
    return block;
}

void* ScratchMemory::allocate_from_lists(std::size_t size, std::size_t align) noexcept {
    void* block = lists_->take(size, align);
    if (block == nullptr) {
        if (goes_alone(size, align)) return allocate_alone(size, align);
        while ((block = lists_->carve(size, align)) == nullptr) {
            const SideSegment* side = add_side(carved_size, dense);
            if (side == nullptr) return nullptr;
            lists_->carve_from(address_of(side + 1), side->header.end());
        }
    }
    count_used(size, 0);
    if (annotate::watched()) annotate::allocated(block, size);
    return block;
}

void ScratchMemory::deallocate_slow(void* block, std::size_t size) noexcept {
    const ExclusiveUse inside{annotate::watched(), this, "Scratch"};
    if (inside.overlapped() || block == nullptr) return;
    if (SideSegment* side = side_of(block, size)) {
        SideSegment* next = SideSegment::of(side->header.next);
        if (next != nullptr) next->previous = side->previous;
        if (side->previous != nullptr) side->previous->header.next = side->header.next;
        if (side == sides_) sides_ = next;
        count_used(0, size);
        return supply_of(service_).give_back(side->header);
    }
    if (lists_serve() || !chain_.can_take_back(block, size)) return put_on_lists(block, size);
    if (SegmentHeader* emptied = chain_.release_slow(block, size))
        supply_of(service_).give_back(*emptied);
}

void ScratchMemory::put_on_lists(void* block, std::size_t size) noexcept {
    if (size == 0) return;
    if (annotate::watched()) annotate::inaccessible(block, size);
    if (lists_ == nullptr) {
        if (chain_.used() < listing_from(service_)) return;
        SideSegment* side = add_side(overhead + sizeof(FreeLists), dense);
        if (side == nullptr) return;
        annotate::accessible(side + 1, sizeof(FreeLists));
        lists_ = ::new (side + 1) FreeLists;
    }
    lists_->put(block, was_carved(block) ? heap_class::rounded(size) : size);
    count_used(0, size);
    if (lists_->serving) return;
    // The padding before it was at most its alignment.
    lists_->freed += std::max(size, std::min(natural_alignment(address_of(block)), max_growth));
    if (lists_->freed < std::max(listing_from(service_) / 4, chain_.used() / 8)) return;
    lists_->serving = true;
    chain_.cursor().close();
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
    if (lone_.exists()) return service_.make_scratch_engine()->deallocate(lone_.segment);
    const SegmentSupply supply = supply_of(service_);
    if (chain_.live() != nullptr) chain_.live()->set_top(chain_.cursor().top());
    for (SegmentHeader* list : {list_of(sides_), chain_.live()}) {
        while (list != nullptr) supply.give_back(*std::exchange(list, list->next));
    }
}

bool ScratchMemory::owns(const void* block) const noexcept {
    return contains(lone_segment(), block) || chain_.owns(block) ||
           list_owns(list_of(sides_), block);
}

Stats ScratchMemory::stats() const noexcept {
    Stats stats = chain_.stats();
    stats.reserved = stats.committed += lone_segment().size() + list_size(list_of(sides_));
    return stats;
}

}  // namespace varena::detail
