#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/segment_chain.hpp>

namespace varena::detail {

void* SegmentChain::extend(SegmentHeader& fresh, std::size_t size, std::size_t align,
                           bool alone) noexcept {
    fresh.align_first_block(align);
    const std::uintptr_t block = fresh.first_block();
    const std::uintptr_t top = block + size;
    const std::size_t used = cursor_.used() + size;
    if (live_ != nullptr && (alone || live_->end() - cursor_.top() > fresh.end() - top)) {
        fresh.set_top(top);
        fresh.next = std::exchange(live_->next, &fresh);
        cursor_.set_used(used);
    } else {
        if (live_ != nullptr) live_->set_top(cursor_.top());
        fresh.next = std::exchange(live_, &fresh);
        cursor_.move_to(top, fresh.end(), used);
    }
    if (cursor_.closed()) annotate::allocated(pointer_to(block), size);
    return pointer_to(block);
}

// Blocks that are freed newest first are always in the first segment behind. A container that
// has moved frees the second.
SegmentHeader** SegmentChain::link_behind(const void* block, std::size_t size) const noexcept {
    constexpr int reach = 8;
    SegmentHeader* before = live_;
    for (int step = 0; step != reach && before != nullptr && before->next != nullptr; ++step) {
        const SegmentHeader& segment = *before->next;
        if (segment.top() == address_of(block) + size && address_of(block) >= segment.begin()) {
            return &before->next;
        }
        before = before->next;
    }
    return nullptr;
}

void SegmentChain::move_top(SegmentHeader& behind, std::uintptr_t top) noexcept {
    const std::uintptr_t before = behind.top();
    if (cursor_.closed() && top > before) annotate::allocated(pointer_to(before), top - before);
    if (cursor_.closed() && top < before) annotate::freed(pointer_to(top), before - top);
    cursor_.set_used(cursor_.used() + top - before);
    behind.set_top(top);
}

SegmentHeader* SegmentChain::release_slow(void* block, std::size_t size,
                                          std::uint32_t least_tag) noexcept {
    SegmentHeader** link = link_behind(block, size);
    if (link == nullptr) {
        cursor_.release(block, size);
        return nullptr;
    }
    SegmentHeader& segment = **link;
    const bool ours = segment.tag() >= least_tag;
    if (ours && address_of(block) == segment.first_block()) {
        move_top(segment, address_of(block));
        *link = std::exchange(segment.next, nullptr);
        return &segment;
    }
    if (SegmentHeader* dropped = link == &live_->next ? drop_empty(least_tag) : nullptr) {
        cursor_.release(block, size);
        return dropped;
    }
    if (ours) move_top(segment, address_of(block));
    cursor_.release(block, size);
    return nullptr;
}

SegmentHeader* SegmentChain::drop_live() noexcept {
    SegmentHeader* dropped = std::exchange(live_, std::exchange(live_->next, nullptr));
    if (live_ != nullptr) {
        cursor_.move_to(live_->top(), live_->end(), cursor_.used());
    } else {
        cursor_.move_to(0, 0, 0);
    }
    return dropped;
}

bool SegmentChain::resize_slow(void* block, std::size_t old_size, std::size_t new_size,
                               std::uint32_t least_tag) noexcept {
    if (live_ == nullptr) return false;
    SegmentHeader** link = link_behind(block, old_size);
    if (link == nullptr || (*link)->tag() < least_tag) {
        return cursor_.resize_within(live_->end(), block, old_size, new_size);
    }
    if (new_size > (*link)->end() - address_of(block)) return false;
    move_top(**link, address_of(block) + new_size);
    return true;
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

std::size_t SegmentChain::wasted() const noexcept {
    if (live_ == nullptr) return 0;
    std::size_t spanned = cursor_.top() - live_->begin();
    for (const SegmentHeader* segment = live_->next; segment != nullptr; segment = segment->next) {
        spanned += segment->end() - segment->begin();
    }
    return spanned - cursor_.used();
}

}  // namespace varena::detail
