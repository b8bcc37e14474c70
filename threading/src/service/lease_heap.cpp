#include <algorithm>
#include <cstdlib>
#include <memory>
#include <new>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/page_bitmap.hpp>
#include <varena/core/detail/zeroed_array.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/detail/service/lease_heap.hpp>
#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {

struct LeaseHeap::Reservation {
    Segment segment;
    ZeroedArray<std::byte> tables;
    PageBitmap leased;
    std::span<Unit> units;
    Reservation* next = nullptr;

    [[nodiscard]] bool idle(std::size_t unit) const noexcept {
        return units[unit] != Unit::cold && !leased.taken(unit);
    }
};

LeaseHeap::~LeaseHeap() {
    while (first_ != nullptr) delete std::exchange(first_, first_->next);
}

std::size_t LeaseHeap::unit() const noexcept { return std::max(shape_.unit, page_size()); }

std::size_t LeaseHeap::reserved() const noexcept {
    std::size_t bytes = 0;
    for (const Reservation* each = first_; each != nullptr; each = each->next) {
        bytes += each->segment.reserved();
    }
    return bytes;
}

std::span<std::byte> LeaseHeap::find_and_lease(std::size_t size, std::size_t align,
                                               Unit kind) noexcept {
    const std::size_t unit_size = unit();
    const std::size_t count = divide_up(std::max<std::size_t>(size, 1), unit_size);
    const auto find_in = [&](const Reservation& where) {
        return where.leased.find_aligned(count, divide_up(align, unit_size),
                                         address_of(where.segment.data()) / unit_size);
    };
    for (Reservation* each = first_; each != nullptr; each = each->next) {
        const std::size_t first = find_in(*each);
        if (first != PageBitmap::none) return lease_from(*each, first, count, kind);
    }
    Reservation* fresh =
        add_reservation(count * unit_size + align_up(align, unit_size) - unit_size);
    if (fresh == nullptr) return {};
    const std::span<std::byte> run = lease_from(*fresh, find_in(*fresh), count, kind);
    if (run.empty()) {
        delete fresh;
        return {};
    }
    Reservation** link = &first_;
    while (*link != nullptr) link = &(*link)->next;
    *link = fresh;
    return run;
}

std::span<std::byte> LeaseHeap::try_lease_at(const void* start, std::size_t size) noexcept {
    Reservation* home = home_of(start);
    if (home == nullptr) return {};
    const std::size_t first = (address_of(start) - address_of(home->segment.data())) / unit();
    const std::size_t count = divide_up(size, unit());
    for (std::size_t index = first; index != first + count; ++index) {
        if (index >= home->units.size() || !home->idle(index)) return {};
    }
    return lease_from(*home, first, count);
}

std::span<std::byte> LeaseHeap::try_lease_after(std::span<std::byte> run,
                                                std::size_t size) noexcept {
    Reservation& home = *home_of(run.data());
    const std::size_t first =
        (address_of(run.data()) + run.size() - address_of(home.segment.data())) / unit();
    const std::size_t count = divide_up(size, unit());
    if (count > home.units.size() - first || home.leased.find(count, first) != first) return {};
    return lease_from(home, first, count);
}

LeaseHeap::Reservation* LeaseHeap::home_of(const void* pointer) const noexcept {
    Reservation* home = first_;
    while (home != nullptr &&
           !contains({home->segment.data(), home->segment.committed()}, pointer)) {
        home = home->next;
    }
    return home;
}

LeaseHeap::Reservation* LeaseHeap::add_reservation(std::size_t size) noexcept {
    const std::size_t unit_size = unit();
    if (size / unit_size > PageBitmap::max_pages) return refuse(Limit::address_space);
    // Under a small RLIMIT_AS, settle for less than the usual size.
    const SegmentOptions options{.huge_pages = shape_.paging.huge_pages, .alignment = unit_size};
    Segment segment;
    for (std::size_t usual = shape_.reservation; segment.data() == nullptr; usual /= 2) {
        segment = Segment::try_reserve(std::max(size, align_up(usual, unit_size)), options);
        if (segment.data() == nullptr && usual <= size) return nullptr;
    }
    const std::size_t units = std::min(segment.reserved() / unit_size, PageBitmap::max_pages);
    const std::size_t bitmap_size = PageBitmap::storage_size(units);
    ZeroedArray<std::byte> tables = make_zeroed<std::byte>(bitmap_size + units);
    if (tables == nullptr) return refuse(Limit::commit);
    const PageBitmap leased{tables.get(), units};
    const std::span states{reinterpret_cast<Unit*>(tables.get() + bitmap_size), units};
    auto* fresh =
        new (std::nothrow) Reservation{std::move(segment), std::move(tables), leased, states};
    return fresh != nullptr ? fresh : refuse(Limit::commit);
}

std::span<std::byte> LeaseHeap::lease_from(Reservation& from, std::size_t first, std::size_t count,
                                           Unit kind) noexcept {
    const std::size_t unit_size = unit();
    const std::span<std::byte> run{from.segment.data() + first * unit_size, count * unit_size};
    const std::span<Unit> units = from.units.subspan(first, count);
    const auto cold = static_cast<std::size_t>(std::ranges::count(units, Unit::cold)) * unit_size;
    if (cold != 0) {
        if (!budget_->try_charge(cold)) return {};
        if (!from.segment.try_commit_to((first + count) * unit_size)) {
            budget_->refund(cold);
            return {};
        }
        if (kind == Unit::huge) {
            os::prefer_huge_pages(run.data(), run.size());
            std::ranges::fill(units, Unit::huge);
        }
        if (shape_.paging.prefault) {
            annotate::accessible(run.data(), run.size());
            os::prefault(run.data(), run.size());
        }
        annotate::inaccessible(run.data(), run.size());
        std::ranges::replace(units, Unit::cold, Unit::warm);
        warm_ += cold;
    }
    from.leased.take(first, count);
    leased_ += run.size();
    peak_ = std::max(peak_, leased_);
    return run;
}

void LeaseHeap::release(std::span<std::byte> run) noexcept {
    const std::size_t unit_size = unit();
    Reservation* home = home_of(run.data());
    const std::size_t count = run.size() / unit_size;
    const std::size_t first =
        home != nullptr ? static_cast<std::size_t>(run.data() - home->segment.data()) / unit_size
                        : 0;
    if (home == nullptr || count == 0 || (address_of(run.data()) | run.size()) % unit_size != 0 ||
        count > home->leased.size() - first) {
        return misuse(MisuseKind::foreign_pointer, "ArenaService", run.data());
    }
    if (home->leased.find(1, first) < first + count) {
        return misuse(MisuseKind::double_free, "ArenaService", run.data());
    }
    annotate::freed(run.data(), run.size());
    home->leased.give_back(first, count);
    leased_ -= run.size();
}

std::size_t LeaseHeap::purge(std::size_t bytes) noexcept {
    std::size_t purged = 0;
    // The newest reservation first. There are few, so finding each one's predecessor is cheap.
    for (const Reservation* done = nullptr; first_ != done;) {
        Reservation** link = &first_;
        while ((*link)->next != done) link = &(*link)->next;
        purged += purge_from(*link, bytes - purged);
        done = *link;
    }
    warm_ -= purged;
    budget_->refund(purged);
    return purged;
}

std::size_t LeaseHeap::purge_from(Reservation*& link, std::size_t bytes) noexcept {
    Reservation& from = *link;
    const std::size_t unit_size = unit();
    std::size_t left = bytes / unit_size;
    std::size_t kept = 0;  // Units up to the last one that stays warm.
    for (std::size_t end = from.segment.committed() / unit_size; end != 0;) {
        std::size_t begin = end;
        bool huge = false;
        for (; begin != 0 && left != 0 && from.idle(begin - 1); --left) {
            huge |= std::exchange(from.units[--begin], Unit::cold) == Unit::huge;
        }
        if (begin != end) {
            if (huge)
                os::avoid_huge_pages(from.segment.data() + begin * unit_size,
                                     (end - begin) * unit_size);
            from.segment.purge(begin * unit_size, (end - begin) * unit_size);
            end = begin;
        } else if (from.units[--end] != Unit::cold) {
            kept = std::max(kept, end + 1);
        }
    }
    if (kept == 0) {
        delete std::exchange(link, from.next);
    } else {
        from.segment.decommit_from(kept * unit_size);
    }
    return (bytes / unit_size - left) * unit_size;
}

void LeaseHeap::describe(MapBuilder& map) const {
    const std::size_t unit_size = unit();
    for (const Reservation* each = first_; each != nullptr; each = each->next) {
        for (std::size_t index = 0; index != each->units.size(); ++index) {
            const std::uintptr_t address = address_of(each->segment.data()) + index * unit_size;
            if (each->leased.taken(index)) {
                map.add({address, unit_size, unit_size, MapState::large, "leases"});
            } else {
                map.add({address, unit_size, 0,
                         each->idle(index) ? MapState::idle : MapState::reserved, ""});
            }
        }
    }
}

}  // namespace varena::detail
