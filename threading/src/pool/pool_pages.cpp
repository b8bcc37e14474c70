#include "pool/pool_pages.hpp"

#include <bit>

namespace varena::detail {

PoolPages::PoolPages(std::size_t size, const SegmentOptions& paging, Budget& budget) noexcept
    : segment_(Segment::try_reserve(size, paging)),
      page_(page_size()),
      budget_(&budget),
      holes_(segment_.reserved()) {
    if (segment_.data() != nullptr) backed_ = SparseTable<AtomicWord>{reserved() / page_ / 64 + 1};
}

PoolPages::~PoolPages() {
    writable_.forget(segment_);
    budget_->refund(charged());
}

bool PoolPages::back(std::size_t first, std::size_t end) noexcept {
    const auto bytes_of = [this](std::uint64_t pages) {
        return static_cast<std::size_t>(std::popcount(pages)) * page_;
    };
    const auto charge = [&](AtomicWord& word, std::uint64_t mask) {
        const std::uint64_t missing = mask & ~word.load();
        if (missing == 0) return true;
        if (!budget_->try_charge(bytes_of(missing))) return false;
        // The owner of a neighbouring block may have paid for a page meanwhile.
        const std::uint64_t twice = word.fetch_or(missing) & missing;
        if (twice != 0) budget_->refund(bytes_of(twice));
        charged_ += bytes_of(missing & ~twice);
        growth_ += bytes_of(missing & ~twice);
        return true;
    };
    const std::span all{segment_.data(), reserved()};
    return writable_.try_reach(all, end * page_, page_) &&
           holes_.try_fill(all, first * page_, end * page_, page_) &&
           for_bit_range(backed_.data(), first, end, charge) == end;
}

bool PoolPages::try_purge(std::size_t first, std::size_t end) noexcept {
    const std::size_t bytes = (end - first) * page_;
    if (!os::purge(segment_.data() + first * page_, bytes)) return false;
    for_bit_range(backed_.data(), first, end, [](AtomicWord& word, std::uint64_t mask) {
        word &= ~mask;
        return true;
    });
    charged_ -= bytes;
    budget_->refund(bytes);
    return true;
}

bool PoolPages::none_backed(std::size_t first, std::size_t end) const noexcept {
    return for_bit_range(backed_.data(), first, end,
                         [](const AtomicWord& word, std::uint64_t mask) {
                             return (word.load() & mask) == 0;
                         }) == end;
}

}  // namespace varena::detail
