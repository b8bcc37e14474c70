#include <algorithm>

#include <varena/core/detail/outer_growth.hpp>

namespace varena::detail {

void OuterGrowth::add_span(Level holder, Level block) noexcept {
    const auto whole = [this](Level cut) { return latest_ - static_cast<Level>(level() - cut); };
    Span fresh{whole(holder) + 1, whole(block)};
    if (fresh.first > fresh.last) return;
    std::size_t kept = 0;
    for (std::size_t at = 0; at != count_; ++at) {
        const Span each = spans_[at];
        if (each.last + 1 < fresh.first || fresh.last + 1 < each.first) {
            spans_[kept++] = each;
        } else {
            fresh = {std::min(each.first, fresh.first), std::max(each.last, fresh.last)};
        }
    }
    if (kept == spans_.size()) std::shift_left(spans_.begin(), spans_.begin() + kept--, 1);
    spans_[kept] = fresh;
    count_ = kept + 1;
    highest_ = std::max(highest_, fresh.last);
}

bool OuterGrowth::rewind(Mark mark) noexcept {
    bool found = false;
    std::size_t kept = 0;
    for (std::size_t at = 0; at != count_; ++at) {
        const Span each = spans_[at];
        found |= each.first <= mark && mark <= each.last;
        if (each.first < mark) spans_[kept++] = {each.first, std::min(each.last, mark - 1)};
    }
    count_ = kept;
    highest_ = std::min(highest_, std::max<Mark>(mark, 1) - 1);
    return found;
}

}  // namespace varena::detail
