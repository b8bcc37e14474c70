#include <algorithm>
#include <span>

#include <varena/core/detail/ledger.hpp>

namespace varena::detail {

void NestedLedger::begin_epoch(Mark mark, Range kept) noexcept {
    std::uint32_t count = 0;
    bool known = kept.begin == kept.end;
    for (Untouched each : std::span{untouched_}.first(untouched_count_)) {
        each.range = {std::max(each.range.begin, kept.begin), std::min(each.range.end, kept.end)};
        if (known || each.range.begin >= each.range.end) continue;
        known = each.range == kept;
        untouched_[count++] = each;
    }
    if (!known) {
        if (count == untouched_.size()) --count;
        untouched_[count++] = {kept, epoch()};
    }
    untouched_count_ = count;
    sum_ = mark;
    FlatLedger::reset();
}

bool NestedLedger::survived(Epoch stamp, const void* block, std::size_t size) const noexcept {
    return std::ranges::any_of(std::span{untouched_}.first(untouched_count_),
                               [&](const Untouched& each) {
                                   return epoch() - stamp <= epoch() - each.since &&
                                          address_of(block) >= each.range.begin &&
                                          address_of(block) + size <= each.range.end;
                               });
}

}  // namespace varena::detail
