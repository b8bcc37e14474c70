#include <algorithm>
#include <span>

#include <varena/core/detail/ledger.hpp>
#include <varena/core/misuse.hpp>

namespace varena::detail {

// The assembly keeps a caller from reusing the thread-local's address on another thread.
[[gnu::noinline]] MortalLedger::Life MortalLedger::new_life() noexcept {
    // The steps are large, so that no small number in reused memory passes for a life.
    static constinit thread_local Life latest = 1;
    asm volatile("");
    return latest += 0x9E3779BAU;
}

void NestedLedger::rewind(Mark mark, Range kept, const char* who) noexcept {
    const bool grew = growth_.rewind(mark.number);
    if (mark.sum == sum_) return;
    if (grew) misuse(MisuseKind::outlived_memory, who, this);
    begin_epoch(mark.sum, kept);
}

void NestedLedger::begin_epoch(std::uint64_t sum, Range kept) noexcept {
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
    sum_ = sum;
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
