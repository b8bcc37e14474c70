#include <algorithm>
#include <mutex>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/concurrent_heap.hpp>

#include "pool/block_depot.hpp"

namespace varena {

using detail::BlockDepot;

namespace {

constexpr std::size_t min_class_capacity = 1_MiB;

// Under a tool, the gap is part of the size: added to a class, it would break the alignment.
std::size_t padded_size(std::size_t size, std::size_t align) noexcept {
    return detail::size_for_alignment(detail::saturating_add(size, detail::annotate::redzone()),
                                      align);
}

}  // namespace

template <std::invocable<BlockDepot&> Visit>
void ConcurrentHeap::for_each_depot(Visit visit) const {
    for (const auto& entry : depots_) {
        if (BlockDepot* depot = entry.load()) visit(*depot);
    }
}

ConcurrentHeap::ConcurrentHeap(ArenaService& service, const Options& options)
    : service_(service),
      // Under RLIMIT_AS, every class and the rest of the program must still find room.
      class_capacity_(std::max(min_class_capacity,
                               std::min({options.class_capacity, service_.budget().limit(),
                                         detail::os::address_space_limit() / (2 * class_count)}))) {
    if (options.class_capacity < min_class_capacity) {
        detail::bad_option(name, "class_capacity", options.class_capacity, "at least",
                           min_class_capacity);
    }
    if (caches_.make(0) == nullptr) detail::raise_refusal(name);
    service_.attach(*this);
}

ConcurrentHeap::~ConcurrentHeap() {
    service_.detach(*this);
    for_each_depot([](BlockDepot& depot) { delete &depot; });
    while (!large_.empty()) deallocate_large(large_.begin()->first);
}

BlockDepot* ConcurrentHeap::depot_for(std::size_t size_class) noexcept {
    BlockDepot* existing = depots_[size_class].load();
    if (existing != nullptr) return existing;
    const std::size_t size = detail::class_size(size_class);
    std::unique_ptr<BlockDepot> fresh;
    for (std::size_t bytes = class_capacity_; fresh == nullptr; bytes /= 2) {
        if (bytes < min_class_capacity) return nullptr;
        fresh = BlockDepot::create(service_, {size, detail::natural_alignment(size), bytes / size},
                                   BlockDepot::Caches::in(caches_, size_class), name);
    }
    return depots_[size_class].compare_exchange_strong(existing, fresh.get()) ? fresh.release()
                                                                              : existing;
}

void* ConcurrentHeap::allocate_slow(std::size_t size, std::size_t align) noexcept {
    if (!detail::admissible(size, align)) return nullptr;
    const std::size_t padded = padded_size(size, align);
    if (padded > max_pooled) return allocate_large(size, align);
    BlockDepot* depot = depot_for(detail::class_of(padded));
    return depot != nullptr ? depot->allocate(size) : nullptr;
}

void ConcurrentHeap::deallocate_slow(void* block, std::size_t size, std::size_t align) noexcept {
    if (block == nullptr) return;
    const std::size_t padded = padded_size(size, align);
    if (padded > max_pooled) return deallocate_large(block);
    BlockDepot* depot = depots_[detail::class_of(padded)].load();
    if (depot == nullptr) return detail::misuse(MisuseKind::foreign_pointer, name, block);
    depot->deallocate(block);
}

void* ConcurrentHeap::allocate_large(std::size_t size, std::size_t align) noexcept {
    const std::lock_guard guard{service_.mutex()};
    const std::span<std::byte> run =
        service_.lease_locked(size + detail::annotate::redzone(), align);
    if (run.empty()) return nullptr;
    try {
        large_.emplace(run.data(), run.size());
    } catch (const std::bad_alloc&) {
        service_.release_locked(run);
        return detail::refuse(Limit::commit);
    }
    large_bytes_ += run.size();
    large_peak_ = std::max(large_peak_, large_bytes_);
    detail::annotate::allocated(run.data(), size);
    return run.data();
}

void ConcurrentHeap::deallocate_large(void* block) noexcept {
    std::unique_lock guard{service_.mutex()};
    const auto entry = large_.extract(block);
    if (entry.empty()) {
        guard.unlock();
        return detail::misuse(MisuseKind::double_free, name, block);
    }
    large_bytes_ -= entry.mapped();
    service_.release_locked({static_cast<std::byte*>(block), entry.mapped()});
}

bool ConcurrentHeap::owns(const void* block) const noexcept {
    bool pooled = false;
    for_each_depot([&](BlockDepot& depot) { pooled |= detail::contains(depot.memory(), block); });
    if (pooled) return true;
    const std::lock_guard guard{service_.mutex()};
    auto entry = large_.upper_bound(block);
    if (entry == large_.begin()) return false;
    --entry;
    return detail::contains({static_cast<std::byte*>(entry->first), entry->second}, block);
}

std::size_t ConcurrentHeap::trim() noexcept {
    const std::lock_guard guard{service_.mutex()};
    return trim_locked();
}

Stats ConcurrentHeap::stats() const noexcept {
    const std::lock_guard guard{service_.mutex()};
    const Stats pools = stats_locked();
    return {pools.used + large_bytes_, pools.peak + large_peak_, pools.committed + large_bytes_,
            pools.reserved + large_bytes_};
}

std::size_t ConcurrentHeap::trim_locked() noexcept {
    std::size_t released = 0;
    for_each_depot([&](BlockDepot& depot) { released += depot.trim(); });
    return released;
}

// Without the large blocks, which the service counts as leases.
Stats ConcurrentHeap::stats_locked() const noexcept {
    Stats total;
    for_each_depot([&](const BlockDepot& depot) {
        const Stats own = depot.stats();
        total = {total.used + own.used, total.peak + own.peak, total.committed + own.committed,
                 total.reserved + own.reserved};
    });
    return total;
}

void ConcurrentHeap::describe_locked(detail::MapBuilder& map) const {
    for_each_depot([&](const BlockDepot& depot) { depot.describe(map); });
}

}  // namespace varena
