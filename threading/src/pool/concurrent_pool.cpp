#include <varena/core/detail/annotations.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/concurrent_pool.hpp>

#include "pool/block_depot.hpp"

namespace varena {

ConcurrentPool::ConcurrentPool(ArenaService& service, const Options& options)
    : block_size_(options.block_size), alignment_(options.alignment) {
    if (block_size_ == 0) detail::bad_option(name, "block_size", 0, "at least", 1);
    if (options.capacity == 0) detail::bad_option(name, "capacity", 0, "at least", 1);
    if (!detail::is_power_of_two(alignment_)) throw detail::bad_alignment(name, alignment_);
    const std::size_t bytes = detail::saturating_multiply(block_size_, options.capacity);
    if (detail::admissible(bytes, alignment_)) {
        depot_ = detail::BlockDepot::create(
            detail::ServiceAccess{service},
            {block_size_, alignment_, options.capacity, detail::annotate::redzone()}, caches_,
            name);
    }
    if (depot_ == nullptr) detail::raise_refusal(name, bytes, alignment_);
    memory_ = depot_->memory();
}

ConcurrentPool::~ConcurrentPool() = default;

void* ConcurrentPool::allocate_slow() noexcept { return depot_->allocate(); }

void ConcurrentPool::deallocate_slow(void* block) noexcept {
    detail::BlockCache* cache = owns(block) ? caches_.find_own() : nullptr;
    if (cache != nullptr && cache->stack().was_last(block)) {
        if (cache->stack().size() != 0) return detail::misuse(MisuseKind::double_free, name, block);
        if (!depot_->expect_out(block)) return;
    }
    if (cache == nullptr || cache->pulse.due() || !cache->stack().try_push(block))
        depot_->deallocate(block);
}

std::size_t ConcurrentPool::trim() noexcept { return depot_->trim(); }
Stats ConcurrentPool::stats() const noexcept { return depot_->stats(); }

}  // namespace varena
