#include <algorithm>
#include <cstdlib>
#include <functional>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/errors.hpp>
#include <varena/threading/detail/service/segment_depot.hpp>
#include <varena/vm/detail/huge_pages.hpp>

namespace varena::detail {
namespace {

// The first `sorted` are in order already. std::inplace_merge would ask `new` for its room.
void sort_falling(std::span<std::byte*> segments, std::size_t sorted,
                  std::span<std::uint64_t> room) noexcept {
    std::size_t rest = segments.size() - sorted;
    std::ranges::transform(segments.subspan(sorted), room.begin(), address_of);
    std::ranges::sort(room.first(rest), std::greater{});
    while (rest != 0) {
        std::byte*& place = segments[sorted + rest - 1];
        place = sorted != 0 && address_of(segments[sorted - 1]) < room[rest - 1]
                    ? segments[--sorted]
                    : pointer_to<std::byte>(room[--rest]);
    }
}

}  // namespace

using segment_class::overhead_of;

SegmentDepot::~SegmentDepot() {
    for (Shelf& shelf : shelves_) empty(shelf);
}

void SegmentDepot::empty(Shelf& shelf) noexcept {
    std::free(static_cast<void*>(std::exchange(shelf.idle, nullptr)));
    std::free(std::exchange(shelf.since, nullptr));
    shelf.capacity = 0;
}

std::size_t SegmentDepot::unit_class() const noexcept {
    return std::min(segment_class::of(heap_->unit()), segment_class::huge) - 1;
}

SegmentDepot::Shape SegmentDepot::shape_of(std::size_t size_class) const noexcept {
    const std::size_t unit = heap_->unit();
    if (size_class == segment_class::huge) {
        const std::size_t lease = std::max(2 * modest_huge_page, unit);
        return {lease, 1, lease, 0};
    }
    const std::size_t size =
        align_up(segment_class::tables.room[size_class] + overhead_of(size_class), cache_line);
    // A block that ends its segment must not end where the blocks of the next one begin.
    if (size_class == segment_class::bare) return {unit, unit / size - 1, size, 0};
    if (size <= unit / 2 && size_class != unit_class()) return {unit, unit / size, size, 0};
    const std::size_t lease = align_up(size, unit);
    // Whole units are for their room, and a small budget may have been reckoned in them.
    const std::size_t in_a_unit = heap_->budget_limit() / 1024 >= unit ? lease / 16 : 0;
    const std::size_t stagger =
        std::min({lease - size, size_class == unit_class() ? in_a_unit : lease, 64_KiB});
    return {lease, 1, lease - stagger, stagger};
}

bool SegmentDepot::try_reserve(Shelf& shelf, std::size_t capacity) noexcept {
    if (capacity <= shelf.capacity) return true;
    capacity = std::bit_ceil(capacity);
    const auto grow = [capacity]<Object T>(T*& array) {
        void* grown = std::realloc(static_cast<void*>(array), capacity * sizeof(T));
        if (grown == nullptr) os::refuse_writable(capacity * sizeof(T));
        if (grown != nullptr) array = static_cast<T*>(grown);
        return grown != nullptr;
    };
    if (!grow(shelf.idle) || !grow(shelf.since)) return false;
    shelf.capacity = capacity;
    return true;
}

bool SegmentDepot::can_afford(std::size_t size_class, std::size_t least) const noexcept {
    const std::size_t lease = shape_of(size_class).lease;
    std::size_t waste = lease - std::min(lease, align_up(least, heap_->unit()));
    if (waste == 0) return true;
    for (std::size_t each = unit_class() + 1; each != shelves_.size(); ++each) {
        if (population(each) != 0) waste += population(each) * (shape_of(each).lease / 2);
    }
    // With prefault, the pages that nobody uses are resident too.
    return waste <= std::min({heap_->budget_limit(), os::commit_limit(),
                              heap_->prefaults() ? 256_MiB : unlimited}) /
                        8;
}

bool SegmentDepot::try_grow(std::size_t size_class) noexcept {
    const Shape shape = shape_of(size_class);
    Shelf& shelf = shelves_[size_class];
    // A slab of a large unit is cut as it is needed, since each segment takes room on the shelf.
    std::size_t count = std::clamp<std::size_t>(64_KiB / shape.size, 1, shape.count);
    if (!try_reserve(shelf, shelf.population + count)) return false;
    std::span<std::byte> run = shelf.uncut;
    if (run.empty()) {
        run = size_class == segment_class::huge ? heap_->try_lease_huge(shape.lease)
                                                : heap_->try_lease(shape.lease);
        if (run.empty()) return false;
        // Equal offsets in aligned leases would fall into the same sets of the caches and the TLB.
        constexpr std::size_t step = 4_KiB + 5 * cache_line;
        const std::size_t offset = shape.stagger != 0 ? staggered_++ * step % shape.stagger : 0;
        const std::size_t length = shape.count * shape.size;
        run = size_class == segment_class::bare
                  ? run.last(length)
                  : run.subspan(align_down(offset, cache_line), length);
    }
    count = std::min(count, run.size() / shape.size);
    for (std::size_t index = count; index-- != 0;) {
        shelf.idle[shelf.count++] = &run[index * shape.size + overhead_of(size_class)];
    }
    annotate::inaccessible(run.data(), count * shape.size);
    stamp(shelf, count);
    shelf.uncut = run.subspan(count * shape.size);
    shelf.population += count;
    return true;
}

std::span<std::byte* const> SegmentDepot::take(std::size_t size_class, std::size_t most) noexcept {
    Shelf& shelf = shelves_[size_class];
    const std::size_t count = std::min(most, shelf.count);
    shelf.count -= count;
    return {shelf.idle + shelf.count, count};
}

void SegmentDepot::put(std::size_t size_class, std::span<std::byte* const> segments) noexcept {
    Shelf& shelf = shelves_[size_class];
    std::ranges::copy(segments, shelf.idle + shelf.count);
    shelf.count += segments.size();
    stamp(shelf, segments.size());
}

void SegmentDepot::stamp(Shelf& shelf, std::size_t count) noexcept {
    const Moment now = os::now();
    std::fill_n(shelf.since + shelf.count - count, count, now);
    if (now < oldest()) oldest_.store(now, std::memory_order_relaxed);
}

void SegmentDepot::release_idle(Moment cutoff) noexcept {
    constexpr std::ptrdiff_t most_at_a_time = 32'768;
    Moment oldest = end_of_time;
    for (std::size_t size_class = 0; size_class != shelves_.size(); ++size_class) {
        const std::span since{shelves_[size_class].since, shelves_[size_class].count};
        const auto unseen = std::ranges::upper_bound(since, Moment{0});
        auto end = std::ranges::upper_bound(since, cutoff);
        if (cutoff != end_of_time) end = unseen + std::min(end - unseen, most_at_a_time);
        if (end != since.end()) oldest = std::min(oldest, *end);
        if (end == unseen) continue;
        release_idle(size_class, static_cast<std::size_t>(unseen - since.begin()),
                     static_cast<std::size_t>(end - since.begin()));
    }
    oldest_.store(oldest, std::memory_order_relaxed);
}

// Looks at the `old` segments at the bottom of the shelf, of which the first `seen` are sorted.
void SegmentDepot::release_idle(std::size_t size_class, std::size_t seen,
                                std::size_t old) noexcept {
    const Shape shape = shape_of(size_class);
    const auto lease_of = [unit = heap_->unit()](const void* segment) {
        return pointer_to<std::byte>(align_down(address_of(segment), unit));
    };
    Shelf& shelf = shelves_[size_class];
    const std::span idle{shelf.idle, old};
    const Moment last_used = shelf.since[old - 1];
    std::size_t kept = 0;
    // What stays is then handed out from the lowest address, so that the high slabs drain.
    sort_falling(idle, seen, {shelf.since, old});
    for (std::size_t at = 0; at != idle.size();) {
        const bool partly_cut =
            !shelf.uncut.empty() && lease_of(idle[at]) == lease_of(shelf.uncut.data());
        const std::size_t count = shape.count - (partly_cut ? shelf.uncut.size() / shape.size : 0);
        const std::size_t last = at + count - 1;
        if (last < idle.size() && lease_of(idle[at]) == lease_of(idle[last])) {
            heap_->release({lease_of(idle[at]), shape.lease}, last_used);
            if (partly_cut) shelf.uncut = {};
            shelf.population -= count;
            at += count;
        } else {
            shelf.since[kept] = 0;
            idle[kept++] = idle[at++];
        }
    }
    if (kept == old) return;
    std::copy(shelf.idle + old, shelf.idle + shelf.count, shelf.idle + kept);
    std::copy(shelf.since + old, shelf.since + shelf.count, shelf.since + kept);
    shelf.count -= old - kept;
    if (shelf.population == 0) empty(shelf);
}

std::size_t SegmentDepot::unused() const noexcept {
    std::size_t bytes = 0;
    for (std::size_t size_class = 0; size_class != shelves_.size(); ++size_class) {
        const Shelf& shelf = shelves_[size_class];
        if (shelf.population == 0) continue;
        const Shape shape = shape_of(size_class);
        bytes += divide_up(shelf.population, shape.count) * shape.lease -
                 (shelf.population - shelf.count) * shape.share();
    }
    return bytes;
}

}  // namespace varena::detail
