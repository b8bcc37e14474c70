#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/greedy_stack_frame_allocator.hpp>

namespace varena {

using detail::SegmentHeader;

namespace {

constexpr std::size_t min_segment_size = 64;

constexpr std::uint32_t leased = 1;

}  // namespace

GreedyStackFrameAllocator::GreedyStackFrameAllocator(const AnySource& source,
                                                     const Options& options)
    : source_(source), options_(options) {
    if (options.segment_size < min_segment_size) {
        detail::bad_option(name, "segment_size", options.segment_size, "at least",
                           min_segment_size);
    }
}

GreedyStackFrameAllocator::GreedyStackFrameAllocator(GreedyStackFrameAllocator&& other) noexcept
    : hot_{std::move(other.hot_.chain)},
      ledger_(std::move(other.ledger_)),
      source_(other.source_),
      options_(other.options_),
      idle_leased_(std::move(other.idle_leased_)),
      idle_lent_(std::move(other.idle_lent_)) {
    // The depth of 0 that stays behind keeps such frames from popping an empty chain.
    detail::expect_no_frames(std::exchange(other.hot_.open_frames, 0), name, &other);
}

GreedyStackFrameAllocator& GreedyStackFrameAllocator::operator=(
    GreedyStackFrameAllocator&& other) noexcept {
    detail::move_assign(*this, other, ledger_);
    return *this;
}

GreedyStackFrameAllocator::~GreedyStackFrameAllocator() {
    detail::expect_no_frames(hot_.open_frames, name, this);
    keep_idle(hot_.chain.clear());
    trim();
    while (SegmentHeader* segment = idle_lent_.find(0)) {
        idle_lent_.take(*segment);
        detail::annotate::accessible(segment, segment->size);
    }
}

void GreedyStackFrameAllocator::reset() noexcept {
    if (!detail::expect_no_frames(hot_.open_frames, name, this)) return;
    keep_idle(hot_.chain.clear());
    ledger_.reset();
}

void GreedyStackFrameAllocator::add_segment(std::span<std::byte> buffer) {
    if (buffer.size() < min_segment_size) {
        detail::bad_option(name, "the buffer's size", buffer.size(), "at least", min_segment_size);
    }
    const std::size_t padding = -detail::address_of(buffer.data()) % alignof(SegmentHeader);
    keep_idle(SegmentHeader::create(buffer.subspan(padding), 0));
}

std::size_t GreedyStackFrameAllocator::trim(std::size_t keep) noexcept {
    const std::size_t before = idle_leased_.bytes();
    while (idle_leased_.bytes() > keep) {
        // Nearly the largest, since the small ones serve more requests.
        SegmentHeader* segment = nullptr;
        for (std::size_t size = idle_leased_.bytes() - keep; segment == nullptr; size /= 2) {
            segment = idle_leased_.find(size);
        }
        idle_leased_.take(*segment);
        detail::annotate::accessible(segment, segment->size);
        source_.release(source_.source, segment->memory());
    }
    return before - idle_leased_.bytes();
}

Stats GreedyStackFrameAllocator::stats() const noexcept {
    Stats stats = hot_.chain.stats();
    stats.committed += idle_leased_.bytes() + idle_lent_.bytes();
    stats.reserved = stats.committed;
    return stats;
}

void* GreedyStackFrameAllocator::allocate_slow(std::size_t size, std::size_t align) noexcept {
    const detail::ExclusiveUse use{detail::annotate::watched(), this, name};
    if (use.overlapped() || !detail::admissible(size, align)) return nullptr;
    if (void* block = hot_.chain.try_fit(size, align)) return block;
    const std::size_t needed = SegmentHeader::size_for(size, align);
    SegmentHeader* segment = take_idle(size, align);
    if (segment == nullptr) segment = lease(std::max(options_.segment_size, needed));
    if (segment == nullptr) return nullptr;
    segment->set_tag(std::min(frame_tag(), SegmentHeader::max_tag - leased) |
                     (segment->tag() & leased));
    if (SegmentHeader* empty = hot_.chain.drop_empty(frame_tag())) keep_idle(empty);
    const bool alone = needed > options_.segment_size && (segment->tag() & leased) != 0 &&
                       needed > segment->size / 2;
    return hot_.chain.extend(*segment, size, align, alone);
}

void GreedyStackFrameAllocator::deallocate_slow(void* block, std::size_t size) noexcept {
    const detail::ExclusiveUse use{hot_.chain.cursor().closed(), this, name};
    if (!use.overlapped()) keep_idle(hot_.chain.release_slow(block, size, frame_tag()));
}

inline SegmentHeader* GreedyStackFrameAllocator::take_idle(std::size_t size,
                                                           std::size_t align) noexcept {
    const std::size_t least = SegmentHeader::size_for(size, 1);
    const auto best_in = [&](const detail::SegmentTree& idle) {
        // The smallest may need no padding, as when it was the very segment that held this before.
        SegmentHeader* found = idle.find(least);
        if (found == nullptr || (-found->begin() & (align - 1)) <= found->size - least)
            return found;
        return idle.find(SegmentHeader::size_for(size, align));
    };
    SegmentHeader* own = best_in(idle_leased_);
    SegmentHeader* lent = best_in(idle_lent_);
    if (lent != nullptr && (own == nullptr || lent->size <= own->size)) {
        return &idle_lent_.take(*lent);
    }
    return own != nullptr ? &idle_leased_.take(*own) : nullptr;
}

SegmentHeader* GreedyStackFrameAllocator::lease(std::size_t size) noexcept {
    detail::refuse(Limit::parent);
    const std::span<std::byte> memory = source_.try_lease(source_.source, size);
    return memory.empty() ? nullptr : SegmentHeader::create(memory, leased);
}

void GreedyStackFrameAllocator::keep_idle(SegmentHeader* list) noexcept {
    while (list != nullptr) {
        SegmentHeader& segment = *std::exchange(list, list->next);
        ((segment.tag() & leased) != 0 ? idle_leased_ : idle_lent_).add(segment);
    }
    if (idle_leased_.bytes() > options_.max_slack) trim(options_.max_slack / 2);
}

}  // namespace varena
