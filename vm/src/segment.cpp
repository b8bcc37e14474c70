#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/vm/detail/os_memory.hpp>
#include <varena/vm/segment.hpp>

namespace varena {

namespace os = detail::os;
namespace annotate = detail::annotate;

namespace {

os::PageKind kind_for(const SegmentOptions& options) noexcept {
    return options.huge_pages ? os::PageKind::huge : os::PageKind::small;
}

}  // namespace

std::size_t page_size() noexcept { return os::page_size(); }

Segment::Segment(std::size_t size, const Options& options) : Segment(try_reserve(size, options)) {
    if (size == 0) detail::bad_option(name, "the size", size, "at least", 1);
    if (data_ == nullptr) detail::raise_refusal(name, size, options.alignment);
}

Segment Segment::try_reserve(std::size_t size, const Options& options) noexcept {
    Segment segment;
    if (size == 0 || !detail::admissible(size, options.alignment)) return segment;
    segment.options_ = options;
    const std::size_t rounded = detail::align_up(size, segment.granule());
    segment.data_ = os::reserve(rounded + page_size(),
                                std::max(segment.granule(), options.alignment), kind_for(options));
    if (segment.data_ == nullptr) return segment;
    segment.reserved_ = rounded;
    annotate::mapped(segment.data_, rounded);
    return segment;
}

Segment::Segment(Segment&& other) noexcept
    : data_(std::exchange(other.data_, nullptr)),
      committed_(std::exchange(other.committed_, 0)),
      reserved_(std::exchange(other.reserved_, 0)),
      options_(other.options_) {}

Segment& Segment::operator=(Segment&& other) noexcept {
    detail::move_assign(*this, other);
    return *this;
}

Segment::~Segment() {
    if (data_ == nullptr) return;
    // A later mapping may land here, and must not inherit the marks.
    annotate::accessible(data_, committed_);
    annotate::unmapped(data_, reserved_);
    os::unmap(data_, reserved_ + page_size());
}

bool Segment::try_commit_to(std::size_t size) noexcept {
    if (size <= committed_) return true;
    if (size > reserved_) {
        detail::refuse(Limit::reservation, reserved_);
        return false;
    }
    const std::size_t growth = detail::align_up(size, granule()) - committed_;
    if (!os::commit(data_ + committed_, growth)) return false;
    if (options_.prefault) os::prefault(data_ + committed_, growth);
    committed_ += growth;
    return true;
}

std::size_t Segment::decommit_from(std::size_t size) noexcept {
    const std::size_t kept = detail::align_up(std::min(size, committed_), granule());
    if (kept == committed_ || !detail::decommit_within(*this, kept, committed_ - kept)) return 0;
    return std::exchange(committed_, kept) - kept;
}

std::size_t Segment::purge(std::size_t offset, std::size_t size) noexcept {
    const std::size_t begin = detail::align_up(std::min(offset, committed_), page_size());
    const std::size_t end =
        detail::align_down(std::min(detail::saturating_add(offset, size), committed_), page_size());
    return begin < end && os::purge(data_ + begin, end - begin) ? end - begin : 0;
}

bool detail::decommit_within(const Segment& segment, std::size_t offset,
                             std::size_t size) noexcept {
    // A later mapping may land here, and must not inherit the marks.
    annotate::accessible(segment.data_ + offset, size);
    return os::decommit(segment.data_ + offset, size, kind_for(segment.options_));
}

void detail::cut_off(Segment& segment, std::size_t size) noexcept {
    annotate::unmapped(segment.data_, segment.reserved_);
    annotate::mapped(segment.data_, size);
    os::unmap(segment.data_ + size + page_size(), std::exchange(segment.reserved_, size) - size);
}

std::size_t Segment::granule() const noexcept {
    return options_.huge_pages ? os::huge_page_size() : page_size();
}

}  // namespace varena
