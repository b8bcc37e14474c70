#include <algorithm>
#include <bit>
#include <cstring>

#include <varena/core/detail/bit_range.hpp>
#include <varena/core/detail/page_table.hpp>

namespace varena::detail {

// The tables are the bitmap, the warm bits, and then the records.
std::size_t PageTable::records_offset(std::size_t pages) noexcept {
    return align_up(PageBitmap::storage_size(pages) + divide_up(pages, 64) * 8,
                    alignof(PageRecord));
}

void PageTable::lay_out(std::uintptr_t tables, std::uintptr_t base, std::size_t pages) noexcept {
    state_.base = base;
    state_.bitmap = {pointer_to(tables), pages};
    state_.warm = pointer_to<std::uint64_t>(tables + PageBitmap::storage_size(pages));
    state_.records = pointer_to<PageRecord>(tables + records_offset(pages));
}

PageTable::PageTable(std::span<std::byte> buffer) noexcept : buffer_(buffer) {
    const std::uintptr_t tables = align_up(buffer_.begin(), alignof(PageRecord));
    const auto base_for = [tables](std::size_t pages) {
        return align_up(tables + records_offset(pages) + pages * sizeof(PageRecord), page_size);
    };
    std::size_t pages = 0;
    for (std::size_t step = PageBitmap::max_pages / 2; step != 0; step /= 2) {
        if (base_for(pages + step) + (pages + step) * page_size <= buffer_.end()) pages += step;
    }
    state_.base = buffer_.end();
    if (pages == 0) return;
    annotate::accessible(pointer_to(tables), base_for(pages) - tables);
    std::memset(pointer_to(tables), 0, records_offset(pages));
    lay_out(tables, base_for(pages), pages);
}

PageTable::PageTable(std::span<std::byte> reserved, std::unique_ptr<GrowingRegion> region)
    : region_(std::move(region)) {
    const std::size_t pages = std::min(reserved.size() / page_size, PageBitmap::max_pages - 1);
    const std::byte* tables =
        region_->make_tables(records_offset(pages) + pages * sizeof(PageRecord));
    if (!region_->try_commit(records_offset(pages), 0)) raise_refusal("PageAllocator");
    lay_out(detail::address_of(tables), detail::address_of(reserved.data()), pages);
}

PageTable::PageTable(PageTable&& other) noexcept
    : state_(std::exchange(other.state_, {})),
      buffer_(std::move(other.buffer_)),
      region_(std::move(other.region_)) {}

PageTable::~PageTable() {
    if (region_ != nullptr) annotate::accessible(pointer_to(base()), frontier() * page_size);
}

bool PageTable::advance_frontier(std::size_t needed) noexcept {
    const std::size_t before = frontier();
    const std::size_t total = bitmap().size();
    std::size_t after =
        std::clamp(before + std::clamp<std::size_t>(before / 4, 16, 4096), needed, total);
    if (region_ == nullptr) {
        std::memset(static_cast<void*>(&at(before)), 0, (after - before) * sizeof(PageRecord));
    } else {
        const auto commit = [&](std::size_t pages) {
            return region_->try_commit(records_offset(total) + pages * sizeof(PageRecord),
                                       pages * page_size);
        };
        if (!commit(after)) {
            after = needed;
            if (!commit(after)) return false;
        }
        annotate::inaccessible(pointer_to(base() + before * page_size),
                               (after - before) * page_size);
    }
    state_.frontier = after;
    return true;
}

PageRecord* PageTable::take(std::size_t count, std::size_t align) noexcept {
    const auto find = [&](std::size_t from) {
        return bitmap().find_aligned(count, divide_up(align, page_size), base() / page_size, from);
    };
    std::size_t first = find(state_.search_start);
    // Going on from the last run is quick, but must not walk into pages that are not yet in use.
    if (first == PageBitmap::none || first + count > frontier() ||
        !all_bits_set(state_.warm, first, first + count))
        first = find(0);
    if (first == PageBitmap::none) {
        return refuse(region_ != nullptr ? Limit::reservation : Limit::buffer, reserved());
    }
    if (first + count > frontier() && !advance_frontier(first + count)) return nullptr;
    state_.bitmap.take(first, count);
    for_bit_range(state_.warm, first, first + count, [&](std::uint64_t& word, std::uint64_t mask) {
        state_.warm_count += static_cast<std::size_t>(std::popcount(mask & ~word));
        word |= mask;
        return true;
    });
    state_.search_start = first + count;
    state_.taken += count;
    at(first).pages = static_cast<std::uint32_t>(count);
    return &at(first);
}

void PageTable::give_back(PageRecord& first) noexcept {
    const std::size_t index = index_of(first);
    const std::size_t count = first.pages;
    state_.bitmap.give_back(index, count);
    state_.taken -= count;
    // A block that comes and goes then lands on the same warm pages.
    if (state_.search_start == index + count) state_.search_start = index;
    std::fill_n(&first, first.kind == PageRecord::Kind::slab ? count : 1, PageRecord{});
}

std::size_t PageTable::purge() noexcept {
    if (region_ == nullptr) return 0;
    std::size_t released = 0;
    for (std::size_t first = bitmap().find(1); first < frontier();) {
        std::size_t end = first;
        std::size_t warm = 0;
        for (; end != frontier() && !bitmap().taken(end); ++end) warm += is_warm(end) ? 1U : 0U;
        // The system's pages may be larger than these, and only whole ones can go.
        if (warm != 0 && region_->purge(first * page_size, (end - first) * page_size) != 0) {
            for_bit_range(state_.warm, first, end, [](std::uint64_t& word, std::uint64_t mask) {
                word &= ~mask;
                return true;
            });
            state_.warm_count -= warm;
            released += warm * page_size;
        }
        if (end == frontier() && (warm == 0 || !is_warm(first))) {
            annotate::accessible(pointer_to(base() + first * page_size), (end - first) * page_size);
            region_->decommit_from(first * page_size);
            state_.frontier = first;
        }
        first = bitmap().find(1, end);
    }
    return released;
}

bool PageTable::is_warm(std::size_t page) const noexcept {
    return region_ == nullptr || (state_.warm[page / 64] >> (page % 64) & 1U) != 0;
}

std::size_t PageTable::committed() const noexcept {
    return region_ != nullptr ? state_.warm_count * page_size : buffer_.size();
}

std::size_t PageTable::reserved() const noexcept {
    return region_ != nullptr ? bitmap().size() * page_size : buffer_.size();
}

}  // namespace varena::detail
