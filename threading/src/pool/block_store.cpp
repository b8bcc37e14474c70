#include "pool/block_store.hpp"

#include <algorithm>
#include <bit>

#include <varena/core/detail/map_builder.hpp>
#include <varena/core/misuse.hpp>

namespace varena::detail {

// The pages that a trim holds at a time.
std::size_t BlockStore::trim_window(const Shape& shape) noexcept {
    const std::size_t pages = saturating_multiply(shape.capacity, shape.stride) / page_size();
    return std::clamp<std::size_t>(pages / 8, 1, 64);
}

std::size_t BlockStore::trim_slack(const Shape& shape) noexcept {
    return trim_window(shape) * page_size() / shape.stride + 2;
}

BlockStore::BlockStore(const Shape& shape, const SegmentOptions& paging, Budget& budget,
                       const char* name) noexcept
    : shape_(shape),
      stride_(shape.stride),
      total_(saturating_add(shape.capacity, shape.slack + trim_slack(shape))),
      pages_(saturating_multiply(total_, stride_), paging, budget),
      group_shift_(
          static_cast<unsigned>(std::bit_width(std::max<std::size_t>(256_KiB / stride_, 1))) - 1),
      name_(name),
      allowed_(shape.capacity) {
    if (pages_.data() == nullptr) return;
    free_ = SparseTable<AtomicWord>{total_ / 64 + 1};
    last_put_ = SparseTable<std::atomic<Moment>>{(total_ >> group_shift_) + 1};
}

void BlockStore::allow(std::size_t blocks) noexcept {
    std::size_t allowed = allowed_.load();
    while (allowed != total_ &&
           !allowed_.compare_exchange_weak(allowed, std::min(allowed + blocks, total_))) {
    }
}

std::size_t BlockStore::take(std::span<void*> out) noexcept {
    std::size_t cursor = lowest_.load();
    // If the budget cannot back the first blocks, later ones may lie in pages that are backed.
    for (std::size_t rounds = available_.load() / out.size() + 2; rounds != 0; --rounds) {
        const std::size_t claimed = claim(out, cursor);
        if (claimed == 0) {
            refuse(Limit::capacity, shape_.capacity * stride_);
            return 0;
        }
        lowest_.store(cursor);
        if (const std::size_t kept = keep_backed(out.first(claimed))) {
            std::ranges::reverse(out.first(kept));
            return kept;
        }
    }
    return 0;
}

std::size_t BlockStore::claim(std::span<void*> out, std::size_t& cursor) noexcept {
    while (true) {
        // In this order, a refusal means that all allowed blocks were out when none was available.
        std::size_t first = carved_.load();
        if (const std::size_t count = reserve(1, out.size())) {
            collect(out.first(count), cursor);
            return count;
        }
        const std::size_t count = std::min(out.size(), allowed_.load() - first);
        if (count == 0) return 0;
        if (carved_.compare_exchange_strong(first, first + count)) {
            for (void*& block : out.first(count)) block = pages_.data() + first++ * stride_;
            return count;
        }
    }
}

std::size_t BlockStore::reserve(std::size_t least, std::size_t most) noexcept {
    std::size_t available = available_.load();
    while (available >= least) {
        if (available_.compare_exchange_weak(available, available - std::min(available, most))) {
            return std::min(available, most);
        }
    }
    return 0;
}

void BlockStore::collect(std::span<void*> out, std::size_t& cursor) noexcept {
    std::byte* const base = pages_.data();
    for (std::size_t end = carved(); !out.empty();) {
        if (cursor >= end) {
            end = carved();
            if (cursor >= end) cursor = 0;
        }
        const std::size_t first = align_down(cursor, 64);
        std::uint64_t won =
            take_lowest(free_[first / 64], out.size(), ~std::uint64_t{0} << (cursor % 64));
        const bool enough = static_cast<std::size_t>(std::popcount(won)) == out.size();
        cursor = first + (enough ? static_cast<std::size_t>(std::bit_width(won)) : 64);
        for (; won != 0; won &= won - 1) {
            out.front() =
                base + (first + static_cast<std::size_t>(std::countr_zero(won))) * stride_;
            out = out.subspan(1);
        }
    }
}

std::size_t BlockStore::keep_backed(std::span<void*> blocks) noexcept {
    const auto shift = static_cast<unsigned>(std::countr_zero(pages_.page()));
    const std::uintptr_t base = address_of(pages_.data());
    std::size_t kept = 0;
    std::size_t good_first = 0;
    std::size_t good_end = 0;
    for (void*& block : blocks) {
        const std::size_t first = (address_of(block) - base) >> shift;
        const std::size_t end = ((address_of(block) - base + stride_ - 1) >> shift) + 1;
        if (first < good_first || end > good_end) {
            if (!pages_.back(first, end)) continue;
            good_first = first;
            good_end = end;
        }
        std::swap(blocks[kept++], block);
    }
    put(blocks.subspan(kept));
    return kept;
}

bool BlockStore::expect_out(const void* block) const noexcept {
    const std::size_t offset = address_of(block) - address_of(pages_.data());
    const std::size_t index = offset / stride_;
    const bool known = index < carved() && offset % stride_ == 0;
    if (known && !all_bits_set(free_.data(), index, index + 1)) return true;
    misuse(known ? MisuseKind::double_free : MisuseKind::foreign_pointer, name_, block);
    return false;
}

std::size_t BlockStore::put(std::span<void* const> blocks) noexcept {
    const std::uintptr_t base = address_of(pages_.data());
    const std::size_t end = carved();
    const Moment now = os::now();
    std::size_t lowest = end;
    BitWriter writer{free_.data(), [&](std::size_t index) {
                         misuse(MisuseKind::double_free, name_, pointer_to(base + index * stride_));
                     }};
    for (const void* block : blocks) {
        const std::size_t index = (address_of(block) - base) / stride_;
        if (index >= end || base + index * stride_ != address_of(block)) {
            misuse(MisuseKind::foreign_pointer, name_, block);
            continue;
        }
        writer.set(index);
        lowest = std::min(lowest, index);
        std::atomic<Moment>& last_put = last_put_[index >> group_shift_];
        if (last_put != now) last_put.store(now, std::memory_order_relaxed);
    }
    const std::size_t count = writer.finish();
    if (count == 0) return 0;
    if (available_.fetch_add(count) == 0 || lowest < lowest_.load()) lowest_.store(lowest);
    return count;
}

void BlockStore::mark_free(std::size_t first, std::size_t end) noexcept {
    for_bit_range(free_.data(), first, end, [](AtomicWord& word, std::uint64_t mask) {
        word |= mask;
        return true;
    });
}

std::size_t BlockStore::first_block_in(std::size_t page) const noexcept {
    return page * pages_.page() / stride_;
}

std::size_t BlockStore::end_block_before(std::size_t page) const noexcept {
    return std::min(divide_up(page * pages_.page(), stride_), total_);
}

template <std::predicate Action>
bool BlockStore::try_holding(std::size_t first_page, std::size_t end_page, Action action) noexcept {
    const std::size_t first = first_block_in(first_page);
    const std::size_t end = end_block_before(end_page);
    if (reserve(end - first, end - first) == 0) return false;
    const std::size_t held_end = for_bit_range(free_.data(), first, end, try_clear_all);
    const bool done = held_end == end && action();
    mark_free(first, held_end);
    available_ += end - first;
    return done;
}

// The last page can go only if the blocks that remain in it are available too.
void BlockStore::carve_last_page() noexcept {
    std::size_t carved = carved_.load();
    const std::size_t page_count = divide_up(carved * stride_, pages_.page());
    const std::size_t rounded = std::min(end_block_before(page_count), allowed_.load());
    if (rounded > carved && pages_.backed(page_count - 1) &&
        carved_.compare_exchange_strong(carved, rounded)) {
        mark_free(carved, rounded);
        available_ += rounded - carved;
    }
}

std::size_t BlockStore::purge_pages(std::size_t first, std::size_t page_count) noexcept {
    const auto purgeable = [&](std::size_t page) {
        return pages_.backed(page) &&
               all_bits_set(free_.data(), first_block_in(page), end_block_before(page + 1));
    };
    const std::size_t window = trim_window(shape_);
    std::size_t released = 0;
    while (first < page_count) {
        std::size_t end = first;
        while (end != std::min(page_count, first + window) && purgeable(end)) ++end;
        if (end != first && try_holding(first, end, [&] { return pages_.try_purge(first, end); }))
            released += (end - first) * pages_.page();
        first = std::max(end, first + 1);
    }
    return released;
}

Tenant::Purged BlockStore::purge(std::size_t bytes, Moment cutoff) noexcept {
    // Blocks in a purge's hands are not live, and must cause no refusal.
    const auto prepare = [this] {
        if (!std::exchange(trimmed_, true)) allow(trim_slack(shape_));
    };
    if (bytes == unlimited) {
        prepare();
        carve_last_page();
    }
    const std::size_t group_bytes = stride_ << group_shift_;
    const std::size_t page_count = divide_up(carved() * stride_, pages_.page());
    std::size_t groups_left = cutoff != end_of_time ? 64 + bytes / group_bytes : unlimited;
    std::size_t purged = 0;
    for (std::size_t group = divide_up(carved() * stride_, group_bytes); group-- != 0;) {
        const Moment last_put = last_put_[group];
        if (last_put > cutoff || (last_put == 0 && bytes != unlimited)) continue;
        if (purged >= bytes || groups_left-- == 0) return {purged, false};
        prepare();
        last_put_[group] = 0;
        purged +=
            purge_pages(group * group_bytes / pages_.page(),
                        std::min(page_count, divide_up((group + 1) * group_bytes, pages_.page())));
    }
    // A smaller pool has no slack to make up for the blocks of a whole piece.
    if (bytes == unlimited && trim_window(shape_) * pages_.page() >= Holes::piece) {
        pages_.make_holes(page_count, [this](std::size_t first, std::size_t end, auto action) {
            try_holding(first, end, action);
        });
    }
    return {purged, true};
}

std::size_t BlockStore::idle() const noexcept {
    const std::size_t available = available_;
    const std::size_t charged = pages_.charged();
    return charged - std::min(charged, (carved() - available) * stride_);
}

void BlockStore::describe(MapBuilder& map) const {
    const std::string owner = std::string(name_) + ", " + std::to_string(stride_) + "-byte blocks";
    const std::uintptr_t base = address_of(pages_.data());
    const std::size_t page = pages_.page();
    const std::size_t page_count = pages_.writable() / page;
    for (std::size_t index = 0; index != page_count; ++index) {
        const std::size_t first = first_block_in(index);
        const std::size_t end =
            std::clamp(carved(), first, std::max(first, end_block_before(index + 1)));
        std::size_t out = 0;
        for_bit_range(free_.data(), first, end, [&](const AtomicWord& word, std::uint64_t mask) {
            out += static_cast<std::size_t>(std::popcount(mask & ~word.load()));
            return true;
        });
        const MapState state = !pages_.backed(index) ? MapState::reserved
                               : out == 0            ? MapState::idle
                                                     : MapState::slab;
        map.add({base + index * page, page, std::min(out * stride_, page), state,
                 state == MapState::slab ? owner : ""});
    }
    map.add({base + page_count * page, pages_.reserved() - page_count * page, 0, MapState::reserved,
             ""});
}

}  // namespace varena::detail
