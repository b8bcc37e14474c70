#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/greedy_stack_frame_allocator.hpp>

namespace varena {

using detail::SegmentHeader;

namespace {

constexpr std::size_t min_segment_size = 64;

// A leased segment's home is its source. The caller's memory has none.
std::size_t leased_bytes(const SegmentHeader& segment) noexcept {
    return segment.home != nullptr ? segment.size : 0;
}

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
      source_(other.source_),
      options_(other.options_),
      idle_(std::exchange(other.idle_, nullptr)),
      idle_leased_(std::exchange(other.idle_leased_, 0)) {
    // The depth of 0 that stays behind keeps such frames from popping an empty chain.
    detail::expect_no_frames(std::exchange(other.hot_.open_frames, 0), name, &other);
}

GreedyStackFrameAllocator& GreedyStackFrameAllocator::operator=(
    GreedyStackFrameAllocator&& other) noexcept {
    detail::move_assign(*this, other);
    return *this;
}

GreedyStackFrameAllocator::~GreedyStackFrameAllocator() {
    detail::expect_no_frames(hot_.open_frames, name, this);
    keep_idle(hot_.chain.clear());
    trim();
    for (SegmentHeader* segment = idle_; segment != nullptr; segment = segment->next) {
        detail::annotate::accessible(segment, segment->size);
    }
}

void GreedyStackFrameAllocator::reset() noexcept {
    if (detail::expect_no_frames(hot_.open_frames, name, this)) keep_idle(hot_.chain.clear());
}

void GreedyStackFrameAllocator::add_segment(std::span<std::byte> buffer) {
    if (buffer.size() < min_segment_size) {
        detail::bad_option(name, "the buffer's size", buffer.size(), "at least", min_segment_size);
    }
    const std::size_t padding = -detail::address_of(buffer.data()) % alignof(SegmentHeader);
    keep_idle(SegmentHeader::create(buffer.subspan(padding), nullptr));
}

std::size_t GreedyStackFrameAllocator::trim(std::size_t keep) noexcept {
    std::size_t kept = 0;
    for (SegmentHeader** link = &idle_; *link != nullptr;) {
        SegmentHeader& segment = **link;
        if (leased_bytes(segment) <= keep - kept) {
            kept += leased_bytes(segment);
            link = &segment.next;
        } else {
            *link = segment.next;
            detail::annotate::accessible(&segment, segment.size);
            source_.release(source_.source, segment.memory());
        }
    }
    return std::exchange(idle_leased_, kept) - kept;
}

Stats GreedyStackFrameAllocator::stats() const noexcept {
    Stats stats = hot_.chain.stats();
    stats.committed += detail::list_size(idle_);
    stats.reserved = stats.committed;
    return stats;
}

void* GreedyStackFrameAllocator::allocate_slow(std::size_t size, std::size_t align) noexcept {
    if (!detail::admissible(size, align)) return nullptr;
    if (void* block = hot_.chain.try_fit(size, align)) return block;
    SegmentHeader* segment = take_idle(size, align);
    if (segment == nullptr) {
        detail::refuse(Limit::parent);
        const std::span<std::byte> memory = source_.try_lease(
            source_.source, std::max(options_.segment_size, SegmentHeader::size_for(size, align)));
        if (memory.empty()) return nullptr;
        segment = SegmentHeader::create(memory, source_.source);
    }
    return hot_.chain.extend(*segment, size, align);
}

SegmentHeader* GreedyStackFrameAllocator::take_idle(std::size_t size, std::size_t align) noexcept {
    for (SegmentHeader** link = &idle_; *link != nullptr; link = &(*link)->next) {
        SegmentHeader& segment = **link;
        if (detail::align_up(segment.begin(), align) + std::max<std::size_t>(size, 1) <=
            segment.end()) {
            *link = segment.next;
            idle_leased_ -= leased_bytes(segment);
            return &segment;
        }
    }
    return nullptr;
}

void GreedyStackFrameAllocator::keep_idle(SegmentHeader* list) noexcept {
    while (list != nullptr) {
        SegmentHeader* segment = std::exchange(list, list->next);
        SegmentHeader** link = &idle_;
        while (*link != nullptr && (*link)->size < segment->size) link = &(*link)->next;
        segment->next = std::exchange(*link, segment);
        idle_leased_ += leased_bytes(*segment);
    }
    if (idle_leased_ > options_.max_slack) trim(options_.max_slack / 2);
}

}  // namespace varena
