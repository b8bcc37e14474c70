#include <mutex>

#include <varena/core/detail/annotations.hpp>
#include <varena/threading/concurrent_pool.hpp>

#include "pool/block_depot.hpp"

namespace varena {

ConcurrentPool::ConcurrentPool(ArenaService& service, const Options& options)
    : block_size_(options.block_size), alignment_(options.alignment), service_(service) {
    if (block_size_ == 0) detail::bad_option(name, "block_size", 0, "at least", 1);
    if (options.capacity == 0) detail::bad_option(name, "capacity", 0, "at least", 1);
    if (!detail::is_power_of_two(alignment_)) throw detail::bad_alignment(name, alignment_);
    const std::size_t bytes = detail::saturating_multiply(block_size_, options.capacity);
    if (detail::admissible(bytes, alignment_) && caches_.make(0) != nullptr) {
        depot_ = detail::BlockDepot::create(
            service_, {block_size_, alignment_, options.capacity, detail::annotate::redzone()},
            detail::BlockDepot::Caches::in(caches_, 0), name);
    }
    if (depot_ == nullptr) detail::raise_refusal(name, bytes, alignment_);
    memory_ = depot_->memory();
    service_.attach(*this);
}

ConcurrentPool::~ConcurrentPool() { service_.detach(*this); }

std::size_t ConcurrentPool::trim() noexcept {
    const std::lock_guard guard{service_.mutex()};
    return trim_locked();
}

void* ConcurrentPool::allocate_slow() noexcept { return depot_->allocate(block_size_); }
void ConcurrentPool::deallocate_slow(void* block) noexcept { depot_->deallocate(block); }
std::size_t ConcurrentPool::trim_locked() noexcept { return depot_->trim(); }
Stats ConcurrentPool::stats_locked() const noexcept { return depot_->stats(); }
void ConcurrentPool::describe_locked(detail::MapBuilder& map) const { depot_->describe(map); }

}  // namespace varena
