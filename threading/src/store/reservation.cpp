#include "store/reservation.hpp"

#include <algorithm>
#include <bit>
#include <new>

#include <varena/core/detail/map_builder.hpp>
#include <varena/vm/detail/huge_pages.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {
namespace {

constexpr std::size_t header_size = align_up(sizeof(StoreReservation), cache_line);

}  // namespace

std::size_t StoreReservation::mapped_size(std::size_t capacity) noexcept {
    return align_up(header_size + GranuleMap::storage_size(capacity), os::page_size());
}

StoreReservation* StoreReservation::create(std::size_t granules, std::size_t granule) noexcept {
    const std::size_t capacity = std::bit_ceil(granules);
    std::byte* place = os::map_zeros(mapped_size(capacity));
    return place != nullptr ? ::new (place) StoreReservation(capacity, granule) : nullptr;
}

void StoreReservation::destroy(StoreReservation* reservation) noexcept {
    const std::size_t size = mapped_size(reservation->capacity_);
    reservation->~StoreReservation();
    os::unmap(reinterpret_cast<std::byte*>(reservation), size);
}

StoreReservation::StoreReservation(std::size_t capacity, std::size_t granule) noexcept
    : capacity_(capacity),
      shift_(static_cast<unsigned>(std::countr_zero(granule))),
      map_(reinterpret_cast<std::byte*>(this) + header_size, capacity),
      holes_(capacity * granule) {}

StoreReservation::~StoreReservation() { writable_.forget(segment_); }

bool StoreReservation::try_occupy(std::size_t granules) noexcept {
    return granules <= capacity_ && vacant_.load() && vacant_.exchange(false);
}

void StoreReservation::fill(Segment segment, std::size_t claimed,
                            std::size_t commit_step) noexcept {
    segment_ = std::move(segment);
    commit_step_ = commit_step;
    const std::span all{segment_.data(), segment_.reserved()};
    publish(all);
    if (claimed != all.size()) release(all.subspan(claimed), 0);
}

void StoreReservation::publish(std::span<std::byte> memory) noexcept {
    ++changes_;
    begin_ = memory.data();
    size_ = memory.size();
    ++changes_;
}

std::span<std::byte> StoreReservation::memory() const noexcept {
    const std::size_t changes = changes_;
    std::byte* const begin = begin_;
    const std::size_t size = size_;
    if (changes % 2 != 0 || changes != changes_) return {};
    return {begin, size};
}

GranuleMap::Range StoreReservation::range_of(std::span<std::byte> run) const noexcept {
    const std::size_t first = (address_of(run.data()) - address_of(begin_)) >> shift_;
    return {first, first + (run.size() >> shift_)};
}

std::span<std::byte> StoreReservation::run_of(GranuleMap::Range range) const noexcept {
    if (range.empty()) return {};
    return {segment_.data() + (range.first << shift_), (range.end - range.first) << shift_};
}

GranuleMap::Wanted StoreReservation::wanted(std::size_t size, std::size_t align,
                                            bool warm) const noexcept {
    return {.count = size >> shift_,
            .step = std::max<std::size_t>(align >> shift_, 1),
            .phase = address_of(begin_) >> shift_,
            .limit = (warm ? writable_.size() : size_.load()) >> shift_,
            .warm = warm};
}

std::span<std::byte> StoreReservation::try_claim(std::size_t size, std::size_t align,
                                                 bool warm) noexcept {
    while (true) {
        const GranuleMap::Range range = map_.find(wanted(size, align, warm));
        if (range.empty()) return {};
        if (!map_.try_claim(range)) continue;
        // The search may have begun in an earlier mapping.
        const std::span<std::byte> run = run_of(range);
        if ((address_of(run.data()) & (align - 1)) == 0) return run;
        map_.release(range, 0);
    }
}

bool StoreReservation::try_claim_at(std::span<std::byte> run) noexcept {
    const GranuleMap::Range range = range_of(run);
    if (range.first >= range.end || range.end > capacity_ || !map_.try_claim(range)) return false;
    if (run_of(range).data() == run.data()) return true;
    map_.release(range, 0);
    return false;
}

bool StoreReservation::has_idle_run(std::size_t size, std::size_t align) noexcept {
    return !map_.find(wanted(size, align, true)).empty();
}

std::span<std::byte> StoreReservation::try_claim_stale(std::size_t most, Moment cutoff,
                                                       std::size_t& end) noexcept {
    end = std::min(end, writable_.size() >> shift_);
    while (true) {
        const GranuleMap::Range range = map_.find_stale(most >> shift_, cutoff, end);
        if (range.empty()) return {};
        if (!map_.try_claim(range)) continue;
        end = range.first;
        return run_of(range);
    }
}

std::size_t StoreReservation::cold_bytes(std::span<std::byte> run) const noexcept {
    return run.size() - (map_.count(&GranuleMap::Word::warm, range_of(run)) << shift_);
}

bool StoreReservation::any_free(std::span<std::byte> run) const noexcept {
    return map_.count(&GranuleMap::Word::free, range_of(run)) != 0;
}

bool StoreReservation::try_warm(std::span<std::byte> run, bool huge) noexcept {
    const GranuleMap::Range range = range_of(run);
    const std::span all{segment_.data(), size_.load()};
    if (!writable_.try_reach(all, range.end << shift_, commit_step_) ||
        !holes_.try_fill(all, range.first << shift_, range.end << shift_, commit_step_)) {
        return false;
    }
    if (huge) {
        os::ask_for(os::PageKind::huge, run.data(), run.size());
        map_.mark(&GranuleMap::Word::huge, range, true);
    }
    map_.mark(&GranuleMap::Word::warm, range, true);
    return true;
}

// From whole huge pages, since advice that differs within one would split it into many mappings.
void StoreReservation::withdraw_huge_pages(GranuleMap::Range range) noexcept {
    const auto joined_to = [this](std::size_t border, std::size_t neighbour) {
        return (address_of(segment_.data()) + (border << shift_)) % modest_huge_page != 0 &&
               neighbour < size_ >> shift_ &&
               map_.count(&GranuleMap::Word::huge, {neighbour, neighbour + 1}) != 0;
    };
    while (joined_to(range.first, range.first - 1)) --range.first;
    while (joined_to(range.end, range.end)) ++range.end;
    const std::span<std::byte> pages = run_of(range);
    os::ask_for(os::PageKind::small, pages.data(), pages.size());
    map_.mark(&GranuleMap::Word::huge, range, false);
}

bool StoreReservation::try_cool(std::span<std::byte> run) noexcept {
    const GranuleMap::Range range = range_of(run);
    if (map_.count(&GranuleMap::Word::huge, range) != 0) withdraw_huge_pages(range);
    if (!os::purge(run.data(), run.size())) return false;
    map_.mark(&GranuleMap::Word::warm, range, false);
    return true;
}

void StoreReservation::make_holes() noexcept {
    const auto unused = [this](std::size_t begin) {
        const GranuleMap::Range range{begin >> shift_, (begin + Holes::piece) >> shift_};
        return map_.count(&GranuleMap::Word::free, range) == range.end - range.first &&
               map_.count(&GranuleMap::Word::warm, range) == 0;
    };
    holes_.find(writable_.size(), 32_MiB, unused, [this](std::size_t begin, std::size_t end) {
        const GranuleMap::Range range{begin >> shift_, end >> shift_};
        if (!map_.try_claim(range)) return;
        if (map_.count(&GranuleMap::Word::warm, range) == 0) holes_.make(segment_, begin, end);
        map_.release(range, 0);
    });
}

void StoreReservation::shrink(bool unmap) noexcept {
    const std::size_t total = size_ >> shift_;
    GranuleMap::Range tail{map_.end_of_use(total), total};
    if (tail.empty() || (tail.first != 0 && !unmap && writable_.size() <= tail.first << shift_))
        return;
    if (!map_.try_claim(tail)) return;
    // Both may have changed since they were looked at.
    const bool unused = size_ >> shift_ == total && map_.count(&GranuleMap::Word::warm, tail) == 0;
    if (unused && tail.first == 0) {
        holes_.forget_from(0, size_);
        publish({});
        writable_.forget(segment_);
        segment_ = {};
        vacant_ = true;
        return;
    }
    const std::size_t kept = align_up(tail.first << shift_, commit_step_);
    if (unused && writable_.shorten(segment_, kept)) holes_.forget_from(kept, size_);
    // No thread below commits ahead past this point. One granule before it is held, to the last.
    const std::size_t cut =
        align_up((tail.first + 1) << shift_, std::max(commit_step_, WritablePrefix::most_ahead));
    if (unused && unmap && cut < size_) {
        size_ = cut;
        cut_off(segment_, cut);
        tail.end = cut >> shift_;
    }
    map_.release(tail, 0);
}

void StoreReservation::describe(MapBuilder& map) const {
    const std::span<std::byte> all = memory();
    const std::size_t granule = std::size_t{1} << shift_;
    for (std::size_t index = 0; index != all.size() >> shift_; ++index) {
        const std::uintptr_t address = address_of(all.data()) + index * granule;
        const auto is = [&](GranuleMap::Bits bits) {
            return map_.count(bits, {index, index + 1}) != 0;
        };
        if (!is(&GranuleMap::Word::free)) {
            map.add({address, granule, granule, MapState::large, "leases"});
        } else {
            map.add({address, granule, 0,
                     is(&GranuleMap::Word::warm) ? MapState::idle : MapState::reserved, ""});
        }
    }
}

}  // namespace varena::detail
