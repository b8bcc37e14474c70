#include "heap/heap_runs.hpp"

#include <bit>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/misuse.hpp>
#include <varena/vm/detail/huge_pages.hpp>
#include <varena/vm/detail/os_memory.hpp>

#include "heap/engine.hpp"

namespace varena::detail {

HeapRuns::HeapRuns(ServiceAccess service, Engine& engine, std::uintptr_t tag) noexcept
    : service_(service), engine_(&engine), tag_(tag) {}

HeapRuns::~HeapRuns() {
    metadata_.for_each_alive([&](const Slab& slab) {
        annotate::inaccessible(slab.run().data(), slab.run().size());
        give_back(slab.run(), slab.is_large(), slab.hollow);
    });
}

std::size_t HeapRuns::bytes_of(std::uint64_t pages) const noexcept {
    return static_cast<std::size_t>(std::popcount(pages)) * page_;
}

std::size_t HeapRuns::committed() const noexcept {
    const std::size_t held = held_;
    return held - std::min(held, hollow_.load());
}

std::span<std::byte> HeapRuns::take_from_store(std::size_t size, std::size_t align,
                                               bool huge) noexcept {
    align = std::max({align, granule(), huge ? modest_huge_page : 0});
    PageStore& store = service_.store();
    std::span<std::byte> run = store.try_take_idle(size, align);
    if (!run.empty() || !service_.budget().could_hold(size)) return run;
    // The thread's own cache comes first, which takes no lock.
    if (service_.is_bloated_with(size) && engine_->caches().empty_own() >= size)
        run = store.try_take_idle(size, align);
    if (run.empty() && service_.reclaim_for(*engine_, size)) run = store.try_take_idle(size, align);
    return run.empty() ? store.try_take(size, align, huge) : run;
}

void HeapRuns::count_taken(std::size_t bytes, bool large) noexcept {
    raise_to(recent_peak_, held_ += bytes);
    if (large) large_ += bytes;
}

Slab* HeapRuns::take(std::size_t size, std::size_t align, std::size_t size_class,
                     std::size_t blocks, bool huge) noexcept {
    const std::span<std::byte> run = take_from_store(size, align, huge);
    if (run.empty()) return nullptr;
    Slab* slab = table_->prepare(run) ? metadata_.take_record(blocks) : nullptr;
    if (slab == nullptr) {
        service_.store().give_back(run, os::now());
        return nullptr;
    }
    slab->start(run, size_class, blocks);
    table_->mark(run, blocks == 0, tag_ + size_class, slab);
    count_taken(size, blocks == 0);
    return slab;
}

void HeapRuns::give_back(std::span<std::byte> run, bool large, std::uint64_t hollow) noexcept {
    table_->mark(run, large, tag_ + SlabTable::freed, nullptr);
    held_ -= run.size();
    if (large) large_ -= run.size();
    if (hollow == 0) return service_.store().give_back(run, os::now());
    hollow_ -= bytes_of(hollow);
    service_.store().discard(run, bytes_of(hollow));
}

void HeapRuns::end_large(Slab& large) noexcept {
    large.state.store(0, std::memory_order_relaxed);
    give_back(large.run(), true, 0);
    metadata_.recycle(large);
}

bool HeapRuns::try_resize(Slab& large, std::size_t size) noexcept {
    const std::span<std::byte> before = large.run();
    const std::span after{before.data(), size};
    if (size > before.size()) {
        const std::size_t extra = size - before.size();
        if (!service_.store().has_idle_after(before, extra)) service_.reclaim_for(*engine_, extra);
        const std::span<std::byte> more = service_.store().try_take_after(before, extra);
        if (more.empty()) return false;
        if (!table_->prepare(after)) {
            service_.store().give_back(more, os::now());
            return false;
        }
        count_taken(extra, true);
    } else {
        table_->mark(before, true, tag_ + SlabTable::freed, nullptr);
        held_ -= before.size() - size;
        large_ -= before.size() - size;
        service_.store().give_back(before.subspan(size), os::now());
    }
    large.set_size(size);
    table_->mark(after, true, tag_ + SlabTable::large, &large);
    return true;
}

std::size_t HeapRuns::make_hollow(Slab& slab, std::uint64_t pages) noexcept {
    pages &= ~slab.hollow;
    for (std::uint64_t left = pages; left != 0;) {
        const int first = std::countr_zero(left);
        const auto count = static_cast<std::size_t>(std::countr_one(left >> first));
        const std::uint64_t rest = left & (left + (std::uint64_t{1} << first));
        if (!os::purge(slab.run().data() + static_cast<std::size_t>(first) * page_, count * page_))
            pages &= ~left | rest;
        left = rest;
    }
    slab.hollow |= pages;
    hollow_ += bytes_of(pages);
    service_.budget().refund(bytes_of(pages));
    return bytes_of(pages);
}

bool HeapRuns::try_fill(Slab& slab, std::uint64_t pages) noexcept {
    pages &= slab.hollow;
    if (pages == 0) return true;
    if (!service_.budget().try_charge(bytes_of(pages))) return false;
    // The owner of a neighbouring block may have paid for a page meanwhile.
    const std::size_t filled = bytes_of(slab.hollow.fetch_and(~pages) & pages);
    service_.budget().refund(bytes_of(pages) - filled);
    hollow_ -= filled;
    service_.note_growth(*engine_, filled);
    return true;
}

std::size_t HeapRuns::purge_returned() noexcept {
    const std::size_t held = held_;
    const std::size_t recent = recent_peak_.exchange(held);
    earlier_peak_ = std::max(earlier_peak_, recent);
    return service_.store().trim(recent - std::min(recent, held), false);
}

void* HeapRuns::block_around(const void* pointer) const noexcept {
    const Slab* slab = table_->nearest(pointer, tag_);
    if (slab == nullptr || (slab->state & Slab::cached) != 0) return nullptr;
    const std::span<std::byte> run = slab->run();
    if (!contains(run, pointer)) return nullptr;
    const std::size_t size_class = slab->size_class();
    if (size_class == SlabTable::large) return run.data();
    const std::size_t offset = address_of(pointer) - address_of(run.data());
    return run.data() + (offset - offset % heap_class::size(size_class));
}

void HeapRuns::reject(const void* block) const noexcept {
    const std::uintptr_t found = class_at(block);
    const bool was_block = (found == SlabTable::freed && !owns(block)) ||
                           (found == SlabTable::large && record_of(block).run().data() == block);
    misuse(was_block ? MisuseKind::double_free : MisuseKind::foreign_pointer, "ConcurrentHeap",
           block);
}

}  // namespace varena::detail
