#include <algorithm>
#include <cstring>

#include <varena/core/detail/annotations.hpp>
#include <varena/core/misuse.hpp>
#include <varena/threading/concurrent_heap.hpp>

#include "heap/engine.hpp"

namespace varena {

namespace annotate = detail::annotate;
namespace heap_class = detail::heap_class;

namespace {

constexpr std::size_t min_class_capacity = 1_MiB;

}  // namespace

ConcurrentHeap::ConcurrentHeap(ArenaService& service, const Options& options)
    : watched_(annotate::watched()), redzone_(annotate::redzone()) {
    if (options.class_capacity < min_class_capacity) {
        detail::bad_option(name, "class_capacity", options.class_capacity, "at least",
                           min_class_capacity);
    }
    const detail::ServiceAccess access{service};
    engine_ = detail::Engine::create(access, caches_, options.class_capacity, name);
    if (engine_ == nullptr) detail::raise_refusal(name);
    table_ = &access.slab_table();
}

ConcurrentHeap::~ConcurrentHeap() { detail::Engine::destroy(engine_); }

void* ConcurrentHeap::allocate_slow(std::size_t size, std::size_t align) noexcept {
    if (!detail::admissible(size, align)) return nullptr;
    // Under a tool, the gap is part of the size: added to a class, it would break the alignment.
    const std::size_t least = std::max<std::size_t>(size + redzone_, 1);
    const std::size_t padded = detail::size_for_alignment(least, align);
    void* block = heap_class::is_small(padded, align)
                      ? engine_->allocate_small(heap_class::of(padded))
                      : engine_->allocate_large(least, align);
    if (watched_ && block != nullptr) annotate::allocated(block, size);
    return block;
}

// The block's whole size, or 0 after reporting misuse.
std::size_t ConcurrentHeap::expect_live(const void* block) const noexcept {
    const std::size_t size_class = table_->class_at(block, tag_);
    if (size_class < heap_class::small_count) {
        return !watched_ || engine_->slabs().expect_out(size_class, block)
                   ? heap_class::size(size_class)
                   : 0;
    }
    const detail::Slab* record = engine_->expect_large(block);
    return record != nullptr ? record->run().size() : 0;
}

void ConcurrentHeap::deallocate_slow(void* block) noexcept {
    if (block == nullptr) return;
    if (watched_) {
        const std::size_t size = expect_live(block);
        if (size == 0) return;
        annotate::freed(block, size);
    } else if (const std::size_t size_class = table_->class_at(block, tag_);
               size_class < heap_class::small_count) {
        const detail::HeapCache* cache = caches_.own();
        if (cache != nullptr && cache->stacks[size_class].was_last(block)) {
            if (cache->stacks[size_class].size() != 0)
                return detail::misuse(MisuseKind::double_free, name, block);
            if (!engine_->slabs().expect_out(size_class, block)) return;
        }
    }
    engine_->deallocate(block);
}

std::size_t ConcurrentHeap::usable_size(const void* block) const noexcept {
    const std::size_t size = block != nullptr ? expect_live(block) : 0;
    if (!watched_ || size == 0) return size;
    annotate::accessible(block, size - redzone_);
    return size - redzone_;
}

bool ConcurrentHeap::resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept {
    if (block == nullptr || new_size > detail::max_request) return false;
    const std::size_t least = std::max<std::size_t>(new_size + redzone_, 1);
    const std::size_t size_class = table_->class_at(block, tag_);
    if (size_class < heap_class::small_count) {
        if (heap_class::of(least) != size_class || expect_live(block) == 0) return false;
    } else {
        // With a small size, a later free would take it for a block in a slab.
        detail::Slab* record =
            least > heap_class::max_small ? engine_->expect_large(block) : nullptr;
        if (record == nullptr) return false;
        // What a shrinking block gives back may be another thread's at once.
        if (watched_ && new_size < old_size)
            annotate::inaccessible(static_cast<std::byte*>(block) + new_size,
                                   record->run().size() - new_size);
        if (!engine_->try_resize_large(*record, least)) return false;
    }
    if (!watched_) return true;
    auto* bytes = static_cast<std::byte*>(block);
    if (new_size > old_size) annotate::allocated(bytes + old_size, new_size - old_size);
    annotate::inaccessible(bytes + new_size, expect_live(block) - new_size);
    return true;
}

void* ConcurrentHeap::try_reallocate(void* block, std::size_t new_size) noexcept {
    if (block == nullptr) return try_allocate(new_size);
    const std::size_t old_size = usable_size(block);
    if (old_size == 0 && !owns(block)) return nullptr;
    if (resize_slow(block, old_size, new_size)) return block;
    void* moved = try_allocate(new_size);
    if (moved == nullptr) return nullptr;
    std::memcpy(moved, block, std::min(old_size, new_size));
    deallocate(block);
    return moved;
}

std::size_t ConcurrentHeap::trim() noexcept { return engine_->trim(); }
bool ConcurrentHeap::owns(const void* block) const noexcept { return engine_->runs().owns(block); }
Stats ConcurrentHeap::stats() const noexcept { return engine_->stats(); }

}  // namespace varena
