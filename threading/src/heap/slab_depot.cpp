#include "heap/slab_depot.hpp"

#include <algorithm>
#include <bit>

#include <varena/core/misuse.hpp>

namespace varena::detail {
namespace {

constexpr std::size_t usual_slab = 64_KiB;
constexpr const char* heap_name = "ConcurrentHeap";

// Dividing an offset in a slab by the block size is then a multiplication.
constexpr unsigned reciprocal_bits = 40;
constexpr auto reciprocals = [] {
    std::array<std::uint64_t, heap_class::small_count> table{};
    for (std::size_t size_class = 0; size_class != table.size(); ++size_class) {
        table[size_class] =
            (std::uint64_t{1} << reciprocal_bits) / heap_class::size(size_class) + 1;
    }
    return table;
}();

}  // namespace

SlabDepot::SlabDepot(HeapRuns& runs) noexcept : runs_(&runs) {
    for (Class& each : classes_)
        std::construct_at(&each.stack, HeapMetadata::Links{&runs.metadata()});
}

Slab* SlabDepot::add_slab(std::size_t size_class) noexcept {
    const std::size_t block = heap_class::size(size_class);
    const std::size_t granule = runs_->granule();
    const std::size_t least = align_up(block, granule);
    // A class that is little used gets small slabs. Else at most a 32nd is left over at the end.
    const std::size_t in_use = out(size_class) * block;
    std::size_t size = std::max(least, align_down(std::min(in_use / 2, usual_slab), granule));
    while (in_use >= usual_slab && size % block > size / 32) size += granule;

    Slab* slab = runs_->take(size, granule, size_class, size / block);
    if (slab == nullptr && size != least)
        slab = runs_->take(least, granule, size_class, least / block);
    if (slab == nullptr) return nullptr;
    ++classes_[size_class].listed;
    slab->state = Slab::alive | Slab::listed | static_cast<std::uint32_t>(slab->capacity());
    return slab;
}

Slab* SlabDepot::pop(Class& from) noexcept { return runs_->metadata().record(from.stack.pop()); }

void SlabDepot::unlist_dead(Class& from, Slab& popped) noexcept {
    --from.dead;
    --from.listed;
    runs_->metadata().recycle(popped);
}

// Returns how many blocks it reserved. The slab goes back on the stack if it has more.
std::size_t SlabDepot::reserve(Class& from, Slab& popped, std::size_t most) noexcept {
    for (std::uint32_t seen = popped.state;;) {
        if ((seen & Slab::alive) == 0) {
            unlist_dead(from, popped);
            return 0;
        }
        const std::uint32_t available = seen & Slab::count_mask;
        const bool more = available > most;
        if (!popped.state.compare_exchange_weak(
                seen, more ? seen - static_cast<std::uint32_t>(most) : Slab::alive)) {
            continue;
        }
        more ? from.stack.push(popped.index) : static_cast<void>(--from.listed);
        return more ? most : available;
    }
}

bool SlabDepot::try_fill(Slab& slab, std::span<void* const> blocks) noexcept {
    if (slab.hollow == 0) return true;
    std::uint64_t pages = 0;
    for (const void* block : blocks) {
        pages |= Slab::pages_of(address_of(block) - address_of(slab.run().data()),
                                heap_class::size(slab.size_class()), runs_->page());
    }
    return runs_->try_fill(slab, pages);
}

std::size_t SlabDepot::take(std::size_t size_class, std::span<void*> out) noexcept {
    Class& from = classes_[size_class];
    const Moment now = os::now();
    std::size_t got = 0;
    while (got != out.size()) {
        Slab* slab = pop(from);
        if (slab == nullptr && got == 0) slab = add_slab(size_class);
        if (slab == nullptr) break;
        const std::span<void*> part = out.subspan(got, reserve(from, *slab, out.size() - got));
        if (part.empty()) continue;
        slab->collect(part);
        slab->last_used.store(now, std::memory_order_relaxed);
        note_touched(*slab);
        if (!try_fill(*slab, part)) {
            from.out += part.size();
            put_batch(size_class, part);
            break;
        }
        got += part.size();
    }
    from.out += got;
    std::ranges::reverse(out.first(got));
    return got;
}

void SlabDepot::push(Slab& slab) noexcept {
    Class& home = classes_[slab.size_class()];
    ++home.listed;
    home.stack.push(slab.index);
}

bool SlabDepot::list_all() noexcept {
    if (scarce_.exchange(true)) return false;
    bool any = false;
    runs_->metadata().for_each_alive([&](Slab& slab) {
        std::uint32_t seen = slab.state;
        if ((seen & Slab::listed) != 0 || (seen & Slab::count_mask) == 0 || slab.hollow != 0)
            return;
        if (!slab.state.compare_exchange_strong(seen, seen | Slab::listed)) return;
        push(slab);
        any = true;
    });
    return any;
}

void* SlabDepot::scavenge(std::size_t size_class) noexcept {
    const std::size_t block_size = heap_class::size(size_class);
    std::atomic<bool>& may_hide = classes_[size_class].may_hide;
    if (!runs_->has_hollow_pages() || !may_hide.exchange(false)) return nullptr;
    void* found = nullptr;
    runs_->metadata().for_each_alive([&](Slab& slab) {
        if (found != nullptr || slab.size_class() != size_class) return;
        Slab::Held held = slab.hold_all();
        // The record may have gone to another class before it was held.
        const std::size_t end =
            held.count != 0 && slab.size_class() == size_class ? slab.capacity() : 0;
        for (std::size_t index = 0; index != end && found == nullptr; ++index) {
            if (!all_bits_set(held.bits.data(), index, index + 1) ||
                (Slab::pages_of(index * block_size, block_size, runs_->page()) & slab.hollow) !=
                    0) {
                continue;
            }
            found = slab.run().data() + index * block_size;
            held.bits[index / 64] ^= std::uint64_t{1} << (index % 64);
            --held.count;
            ++classes_[size_class].out;
        }
        put_held(slab, held);
    });
    if (found != nullptr) may_hide = true;
    return found;
}

// It comes after the change, and a purge unlists the slab before it looks. So one sees the other.
void SlabDepot::note_touched(Slab& slab) noexcept {
    std::uint32_t unlisted = 0;
    if (slab.next_touched != 0 || !slab.next_touched.compare_exchange_strong(unlisted, end_of_list))
        return;
    for (std::uint32_t first = touched_;;) {
        slab.next_touched.store(first, std::memory_order_relaxed);
        if (touched_.compare_exchange_weak(first, slab.index)) return;
    }
}

bool SlabDepot::expect_out(std::size_t size_class, const void* block) const noexcept {
    Slab& slab = runs_->record_of(block);
    const std::size_t offset = address_of(block) - address_of(slab.run().data());
    const std::size_t index = offset / heap_class::size(size_class);
    const bool known = index < slab.capacity() && offset % heap_class::size(size_class) == 0;
    if (known && !all_bits_set(slab.bits(), index, index + 1)) return true;
    misuse(known ? MisuseKind::double_free : MisuseKind::foreign_pointer, heap_name, block);
    return false;
}

void SlabDepot::put(std::size_t size_class, std::span<void* const> blocks) noexcept {
    put_batch(size_class, blocks);
    if (std::atomic<bool>& may_hide = classes_[size_class].may_hide; !may_hide) may_hide = true;
}

void SlabDepot::put_batch(std::size_t size_class, std::span<void* const> blocks) noexcept {
    const std::size_t block_size = heap_class::size(size_class);
    const Moment now = os::now();
    std::size_t total = 0;
    // Neighbours in the batch that share a slab are counted together, and marked together in a
    // word.
    for (void *const *next = blocks.data(), *const *end = next + blocks.size(); next != end;) {
        if (runs_->class_at(*next) != size_class) {
            runs_->reject(*next++);
            continue;
        }
        Slab& slab = runs_->record_of(*next);
        const std::uintptr_t base = address_of(slab.run().data());
        const std::size_t extent = slab.capacity() * block_size;
        BitWriter writer{slab.bits(), [&](std::size_t index) {
                             misuse(MisuseKind::double_free, heap_name,
                                    pointer_to(base + index * block_size));
                         }};
        do {
            const std::size_t offset = address_of(*next) - base;
            const std::size_t index = offset * reciprocals[size_class] >> reciprocal_bits;
            if (offset < extent && index * block_size == offset) [[likely]] {
                writer.set(index);
            } else {
                misuse(MisuseKind::foreign_pointer, heap_name, *next);
            }
            ++next;
        } while (next != end && address_of(*next) - base < extent);
        if (const std::size_t count = writer.finish()) {
            slab.last_used.store(now, std::memory_order_relaxed);
            count_free(slab, count);
            note_touched(slab);
            total += count;
        }
    }
    classes_[size_class].out -= total;
}

void SlabDepot::put_held(Slab& slab, const Slab::Held& held) noexcept {
    if (held.count == 0) return;
    for (std::size_t at = 0; at != divide_up(slab.capacity(), 64); ++at) {
        if (held.bits[at] != 0) slab.bits()[at] |= held.bits[at];
    }
    count_free(slab, held.count);
}

void SlabDepot::count_free(Slab& slab, std::size_t count) noexcept {
    Class& home = classes_[slab.size_class()];
    const std::size_t capacity = slab.capacity();
    for (std::uint32_t seen = slab.state;;) {
        const std::size_t available = (seen & Slab::count_mask) + count;
        const bool was_listed = (seen & Slab::listed) != 0;
        if (available != capacity) [[likely]] {
            const bool list =
                !was_listed && (available > capacity / 16 || (scarce_ && slab.hollow == 0));
            const std::uint32_t next =
                seen + static_cast<std::uint32_t>(count) + (list ? Slab::listed : 0);
            if (!slab.state.compare_exchange_weak(seen, next)) continue;
            if (list) push(slab);
            return;
        }
        // It first reserves all blocks, since a popper recycles a dead record at once.
        if (!slab.state.compare_exchange_weak(seen, seen & ~Slab::count_mask)) continue;
        runs_->give_back(slab.run(), false, slab.hollow);
        if ((slab.state.exchange(0) & Slab::listed) == 0) return runs_->metadata().recycle(slab);
        if (const std::ptrdiff_t dead = ++home.dead; dead >= 32 && 2 * dead >= home.listed)
            sweep(home);
        return;
    }
}

// Frees the dead records for other classes.
void SlabDepot::sweep(Class& from) noexcept {
    HeapMetadata::RecordStack living{{&runs_->metadata()}};
    for (std::ptrdiff_t left = from.listed; left > 0; --left) {
        Slab* slab = pop(from);
        if (slab == nullptr) break;
        (slab->state & Slab::alive) != 0 ? living.push(slab->index) : unlist_dead(from, *slab);
    }
    while (const std::uint32_t index = living.pop()) from.stack.push(index);
}

Tenant::Purged SlabDepot::purge(std::size_t bytes, Moment cutoff) noexcept {
    const bool bounded = cutoff != end_of_time;
    // A pass takes the list once. One of decay may need several calls.
    bool taken = bounded && pending_ != end_of_list;
    std::size_t purged = 0;
    // Holding a slab costs about as much as looking at 32 records.
    for (std::size_t effort = 0; purged < bytes && (!bounded || effort < 4096 + bytes / 512);
         ++effort) {
        if (pending_ == end_of_list && !std::exchange(taken, true))
            pending_ = touched_.exchange(end_of_list);
        if (pending_ == end_of_list) break;
        Slab& slab = *runs_->metadata().record(pending_);
        pending_ = slab.next_touched.exchange(0);
        if ((slab.state & Slab::count_mask) == 0) continue;
        if (slab.last_used > cutoff) {
            note_touched(slab);
            continue;
        }
        const Slab::Held held = slab.hold_all();
        if (held.count == 0) continue;
        purged += runs_->make_hollow(slab, slab.pages_within(held, runs_->page()));
        put_held(slab, held);
        effort += 32;
    }
    return {purged, pending_ == end_of_list};
}

}  // namespace varena::detail
