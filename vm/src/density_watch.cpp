#include <algorithm>

#include <varena/vm/detail/density_watch.hpp>
#include <varena/vm/detail/huge_pages.hpp>

namespace varena::detail {

DensityWatch::DensityWatch(std::size_t huge_after) noexcept
    : huge_after_(has_modest_huge_pages() ? huge_after : unlimited),
      horizon_(huge_after_ == unlimited ? unlimited : 0) {}

std::size_t DensityWatch::see_block(const Segment& segment, std::size_t size,
                                    std::size_t end) noexcept {
    if (end <= horizon_ || end > segment.reserved()) return 0;
    const std::size_t fresh = horizon_;
    horizon_ = align_up(end, modest_huge_page);
    if (size > max_dense_block) {
        small_from_ = end;
        if (advised_end_ == segment.reserved()) stop(segment, fresh);
        return 0;
    }
    if (end - small_from_ < huge_after_) return 0;
    if (advised_end_ == segment.reserved()) return horizon_;
    advised_end_ = segment.reserved();
    os::ask_for(os::PageKind::huge, segment.data() + fresh, advised_end_ - fresh);
    return horizon_ + 2 * modest_huge_page;
}

void DensityWatch::see_decommit(const Segment& segment) noexcept {
    if (huge_after_ == unlimited) return;
    horizon_ = std::min(horizon_, align_up(segment.committed(), modest_huge_page));
    small_from_ = std::min(small_from_, segment.committed());
    // Also in the last huge page, which would else be filled up again when a little is committed.
    stop(segment, align_down(segment.committed(), modest_huge_page));
}

void DensityWatch::stop(const Segment& segment, std::size_t from) noexcept {
    if (from >= advised_end_) return;
    os::ask_for(os::PageKind::small, segment.data() + from, advised_end_ - from);
    advised_end_ = from;
}

}  // namespace varena::detail
