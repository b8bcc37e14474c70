#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/detail/service/lease_heap.hpp>
#include <varena/vm/detail/huge_pages.hpp>

namespace varena::detail {

std::size_t LeaseHeap::rounded(std::size_t size) const noexcept {
    return align_up(std::max<std::size_t>(size, 1), unit());
}

std::span<std::byte> LeaseHeap::find_and_lease(std::size_t size, bool huge) noexcept {
    const std::size_t align = std::max(unit(), huge ? modest_huge_page : 0);
    const std::span<std::byte> run = store_->try_take_idle(rounded(size), align);
    return counted(run.empty() ? store_->try_take(rounded(size), align, huge) : run);
}

std::span<std::byte> LeaseHeap::counted(std::span<std::byte> run) noexcept {
    leased_ += run.size();
    peak_ = std::max(peak_, leased_);
    return run;
}

void LeaseHeap::release(std::span<std::byte> run, Moment last_used) noexcept {
    using enum PageStore::Holding;
    const bool whole_units = ((address_of(run.data()) | run.size()) & (unit() - 1)) == 0;
    if (const auto holding = whole_units ? store_->holding(run) : foreign; holding != taken) {
        return misuse(holding == foreign ? MisuseKind::foreign_pointer : MisuseKind::double_free,
                      "ArenaService", run.data());
    }
    annotate::freed(run.data(), run.size());
    store_->give_back(run, last_used);
    leased_ -= run.size();
}

}  // namespace varena::detail
