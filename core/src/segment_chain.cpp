#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/segment_chain.hpp>

namespace varena::detail {

SegmentHeader* SegmentHeader::create(std::span<std::byte> memory, void* home) noexcept {
    annotate::accessible(memory.data(), sizeof(SegmentHeader));
    auto* header = ::new (memory.data()) SegmentHeader{nullptr, memory.size(), home};
    annotate::inaccessible(header + 1, memory.size() - sizeof(SegmentHeader));
    return header;
}

std::size_t SegmentHeader::size_for(std::size_t size, std::size_t align) noexcept {
    const std::size_t padding = align - std::min(align, alignof(SegmentHeader));
    return sizeof(SegmentHeader) + padding + std::max<std::size_t>(size, 1);
}

bool list_owns(const SegmentHeader* list, const void* block) noexcept {
    for (; list != nullptr; list = list->next) {
        if (address_of(block) >= list->begin() && address_of(block) < list->end()) return true;
    }
    return false;
}

std::size_t list_size(const SegmentHeader* list) noexcept {
    std::size_t size = 0;
    for (; list != nullptr; list = list->next) size += list->size;
    return size;
}

void* SegmentChain::try_fit(std::size_t size, std::size_t align) noexcept {
    if (live_ == nullptr) return nullptr;
    return cursor_.bump_within(live_->end(), size, align, annotate::redzone());
}

void* SegmentChain::extend(SegmentHeader& fresh, std::size_t size, std::size_t align) noexcept {
    const std::uintptr_t block = align_up(fresh.begin(), align);
    const std::uintptr_t top = block + size;
    const std::size_t used = cursor_.used() + (top - fresh.begin());
    if (live_ != nullptr && live_->end() - cursor_.top() > fresh.end() - top) {
        fresh.next = std::exchange(live_->next, &fresh);
        cursor_.set_used(used);
    } else {
        fresh.next = std::exchange(live_, &fresh);
        cursor_.move_to(top, fresh.end(), used);
    }
    if (cursor_.closed()) annotate::allocated(pointer_to(block), size);
    return pointer_to(block);
}

SegmentHeader* SegmentChain::unlink_since(const Mark& mark) noexcept {
    const bool watched = cursor_.closed();
    const SegmentHeader* const was_live = live_;
    SegmentHeader* removed = nullptr;
    const auto mark_freed = [&](const SegmentHeader& segment, std::uintptr_t from) {
        const std::uintptr_t to = &segment == was_live ? cursor_.top() : segment.end();
        if (watched && from < to) annotate::freed(pointer_to(from), to - from);
    };
    const auto unlink_until = [&](SegmentHeader*& link, const SegmentHeader* stop) {
        while (link != stop) {
            SegmentHeader* segment = std::exchange(link, link->next);
            mark_freed(*segment, segment->begin());
            segment->next = std::exchange(removed, segment);
        }
    };
    unlink_until(live_, mark.live);
    if (live_ != nullptr) {
        unlink_until(live_->next, mark.behind);
        mark_freed(*live_, mark.top);
    }
    cursor_.move_to(mark.top, live_ != nullptr ? live_->end() : 0, mark.used);
    return removed;
}

void SegmentChain::hand_over(SegmentHeader*& list) noexcept {
    while (live_ != nullptr) {
        SegmentHeader* segment = std::exchange(live_, live_->next);
        segment->next = std::exchange(list, segment);
    }
    cursor_ = {};
}

Stats SegmentChain::stats() const noexcept {
    const std::size_t held = list_size(live_);
    return {.used = cursor_.used(), .peak = cursor_.peak(), .committed = held, .reserved = held};
}

std::size_t SegmentChain::wasted() const noexcept {
    if (live_ == nullptr) return 0;
    std::size_t spanned = cursor_.top() - live_->begin();
    for (const SegmentHeader* segment = live_->next; segment != nullptr; segment = segment->next) {
        spanned += segment->end() - segment->begin();
    }
    return spanned - cursor_.used();
}

}  // namespace varena::detail
