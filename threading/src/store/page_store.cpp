#include <algorithm>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/map_builder.hpp>
#include <varena/threading/detail/store/page_store.hpp>
#include <varena/vm/detail/os_memory.hpp>

#include "store/reservation.hpp"

namespace varena::detail {
namespace {

// What a purge holds at a time, and so keeps from other threads.
constexpr std::size_t purge_piece = 32_MiB;

// Steady work in mixed sizes leaves this much between its runs, and soon needs it again.
constexpr std::size_t usual_gaps = 16_MiB;

}  // namespace

PageStore::~PageStore() {
    for (StoreReservation* each = first_; each != nullptr;) {
        StoreReservation::destroy(std::exchange(each, each->next));
    }
}

std::size_t PageStore::unit() const noexcept { return std::max(shape_.unit, page_size()); }

std::size_t PageStore::granule() const noexcept {
    return std::max(std::min(shape_.unit, max_granule), page_size());
}

std::size_t PageStore::idle() const noexcept {
    const std::size_t available = returned_ + warm_;
    return available - std::min(available, taken_.load());
}

std::size_t PageStore::reserved() const noexcept {
    std::size_t bytes = 0;
    for (const StoreReservation* each = first_; each != nullptr; each = each->next) {
        bytes += each->memory().size();
    }
    return bytes;
}

StoreReservation* PageStore::home_of(const void* pointer) const noexcept {
    StoreReservation* home = first_;
    while (home != nullptr && !contains(home->memory(), pointer)) home = home->next;
    return home;
}

StoreReservation& PageStore::home_of_taken(std::span<std::byte> run) const noexcept {
    return *static_cast<StoreReservation*>(not_null(home_of(run.data())));
}

std::span<std::byte> PageStore::try_take_idle(std::size_t size, std::size_t align) noexcept {
    for (StoreReservation* each = first_; each != nullptr; each = each->next) {
        const std::span<std::byte> run = each->try_claim(size, align, true);
        if (!run.empty() && !hand_out_if_warm(*each, run).empty()) return run;
    }
    return {};
}

bool PageStore::has_idle_run(std::size_t size, std::size_t align) const noexcept {
    StoreReservation* each = first_;
    while (each != nullptr && !each->has_idle_run(size, align)) each = each->next;
    return each != nullptr;
}

std::span<std::byte> PageStore::try_take(std::size_t size, std::size_t align, bool huge) noexcept {
    while (true) {
        std::size_t additions = additions_;
        for (StoreReservation* each = first_; each != nullptr; each = each->next) {
            const std::span<std::byte> run = each->try_claim(size, align, false);
            if (!run.empty()) return hand_out(*each, run, huge);
        }
        Segment segment = reserve_for(size, align);
        // A record of terabytes takes seconds to write, so an absurd size is refused before that.
        if (size >= 1_GiB && segment.data() != nullptr && !os::commit(segment.data(), size))
            return {};
        const std::span run{segment.data(), segment.data() != nullptr ? size : 0};
        // Of threads that run out together, one adds a reservation, and the others look again.
        if (!additions_.compare_exchange_strong(additions, additions + (run.empty() ? 0 : 1)))
            continue;
        StoreReservation* home = run.empty() ? nullptr : add(std::move(segment), size);
        return home != nullptr ? hand_out(*home, run, huge) : std::span<std::byte>{};
    }
}

Segment PageStore::reserve_for(std::size_t size, std::size_t align) const noexcept {
    const std::size_t least = align_up(size, unit());
    // They grow with the service, so that there are never many to look through.
    std::size_t usual = std::max(shape_.reservation, reserved() / 8);
    const std::size_t limit = os::address_space_limit();
    // Others need addresses too, and an end that is too short for such a run would be lost.
    if (limit != unlimited) usual = std::min(usual, limit / 16) / least * least;
    if (least > usual) usual = least + std::min(least / 2, limit / 16);  // It may grow where it is.
    const SegmentOptions options{.huge_pages = shape_.paging.huge_pages,
                                 .alignment = std::max(align, unit())};
    for (;; usual /= 2) {
        Segment segment = Segment::try_reserve(std::max(least, align_up(usual, unit())), options);
        if (segment.data() != nullptr || usual <= least) return segment;
    }
}

StoreReservation* PageStore::add(Segment segment, std::size_t claimed) noexcept {
    const std::size_t granules = segment.reserved() / granule();
    StoreReservation* home = first_;
    while (home != nullptr && !home->try_occupy(granules)) home = home->next;
    if (home == nullptr) {
        home = StoreReservation::create(granules, granule());
        if (home == nullptr) return nullptr;
        std::atomic<StoreReservation*>* link = &first_;
        for (StoreReservation* last = nullptr; !link->compare_exchange_strong(last, home);) {
            link = &std::exchange(last, nullptr)->next;
        }
    }
    home->fill(std::move(segment), claimed,
               shape_.paging.huge_pages ? os::huge_page_size() : granule());
    return home;
}

std::span<std::byte> PageStore::try_take_idle_at(const void* start, std::size_t size) noexcept {
    StoreReservation* home = start != nullptr ? home_of(start) : nullptr;
    const std::span run{pointer_to<std::byte>(address_of(start)), size};
    return home != nullptr && home->try_claim_at(run) ? hand_out_if_warm(*home, run)
                                                      : std::span<std::byte>{};
}

std::span<std::byte> PageStore::try_take_after(std::span<std::byte> run,
                                               std::size_t size) noexcept {
    StoreReservation& home = home_of_taken(run);
    const std::span after{run.data() + run.size(), size};
    if (home.try_claim_at(after)) return hand_out(home, after, false);
    refuse(Limit::reservation);
    return {};
}

bool PageStore::has_idle_after(std::span<std::byte> run, std::size_t size) const noexcept {
    const StoreReservation& home = home_of_taken(run);
    const std::span after{run.data() + run.size(), size};
    return contains(home.memory(), &after.back()) && home.cold_bytes(after) == 0;
}

std::span<std::byte> PageStore::hand_out_if_warm(StoreReservation& home,
                                                 std::span<std::byte> run) noexcept {
    if (home.cold_bytes(run) != 0) {
        home.release(run, 0);
        return {};
    }
    taken_ += run.size();
    return run;
}

bool PageStore::try_charge(std::size_t bytes) noexcept {
    while (!budget_->try_charge(bytes)) {
        const std::size_t room = budget_->room();
        if (room < bytes && purge(align_up(bytes - room, granule())) == 0) return false;
    }
    return true;
}

std::span<std::byte> PageStore::hand_out(StoreReservation& home, std::span<std::byte> run,
                                         bool huge) noexcept {
    const std::size_t cold = home.cold_bytes(run);
    if (cold != 0) {
        const bool charged = try_charge(cold);
        if (!charged || !home.try_warm(run, huge && !shape_.paging.huge_pages)) {
            if (charged) budget_->refund(cold);
            home.release(run, 0);
            home.shrink(false);
            return {};
        }
    }
    taken_ += run.size();
    if (cold == 0) return run;
    warm_ += cold;
    make_way(cold, usual_gaps);
    if (shape_.paging.prefault) {
        annotate::accessible(run.data(), run.size());
        os::prefault(run.data(), run.size());
    }
    annotate::inaccessible(run.data(), run.size());
    return run;
}

void PageStore::give_back(std::span<std::byte> run, Moment last_used) noexcept {
    returned_ += run.size();
    home_of_taken(run).release(run, last_used);
}

void PageStore::discard(std::span<std::byte> run, std::size_t refunded) noexcept {
    returned_ += run.size();
    cool(home_of_taken(run), run, refunded);
}

// The refund comes first, so that a thread that is held up in here causes no refusal.
bool PageStore::cool(StoreReservation& home, std::span<std::byte> run,
                     std::size_t refunded) noexcept {
    const std::size_t warm = run.size() - home.cold_bytes(run);
    warm_ -= warm;
    budget_->refund(warm - refunded);
    const bool cooled = home.try_cool(run);
    if (!cooled) {
        budget_->charge_again(warm);
        warm_ += warm;
    }
    home.release(run, 0);
    cooled_ = true;
    return cooled;
}

std::size_t PageStore::purge(std::size_t bytes, Moment cutoff) noexcept {
    std::size_t purged = 0;
    // The newest reservation first. There are few, so finding each one's predecessor is cheap.
    for (const StoreReservation* done = nullptr; first_ != done && idle() != 0;) {
        StoreReservation* from = first_;
        while (from->next != done && from->next != nullptr) from = from->next;
        const std::size_t before = purged;
        for (std::size_t end = unlimited;;) {
            const std::span<std::byte> run =
                from->try_claim_stale(std::min(bytes - purged, purge_piece), cutoff, end);
            if (run.empty() || !cool(*from, run, 0)) break;
            purged += run.size();
        }
        if (purged != before) from->shrink(false);
        done = from;
    }
    return purged;
}

std::size_t PageStore::trim(std::size_t bytes, bool unmap) noexcept {
    const std::size_t purged = purge(bytes);
    if (!cooled_.exchange(false) && !unmap) return purged;
    for (StoreReservation* each = first_; each != nullptr; each = each->next) {
        each->shrink(unmap);
        each->make_holes();
    }
    return purged;
}

void PageStore::make_way(std::size_t bytes, std::size_t spared) noexcept {
    const std::size_t now_idle = idle();
    const std::size_t committed = budget_->charged();
    const std::size_t busy = committed - std::min(committed, now_idle);
    const std::size_t allowed = std::max(spared, allowance_.bytes(committed, busy));
    if (now_idle <= allowed || owed_.fetch_add(bytes) + bytes < 1_MiB) return;
    allowance_.note_yielded(purge(std::min(owed_.exchange(0), now_idle - allowed + 1_MiB)));
}

PageStore::Holding PageStore::holding(std::span<std::byte> run) const noexcept {
    const StoreReservation* home = home_of(run.data());
    if (home == nullptr || run.size() > home->memory().size() ||
        !contains(home->memory(), &run.back())) {
        return Holding::foreign;
    }
    return home->any_free(run) ? Holding::partly_free : Holding::taken;
}

void PageStore::describe(MapBuilder& map) const {
    for (const StoreReservation* each = first_; each != nullptr; each = each->next)
        each->describe(map);
}

}  // namespace varena::detail
