// The side of an Attachment that hands out blocks and takes them back.

#include <mutex>

#include <varena/core/misuse.hpp>
#include <varena/threading/shared_arena.hpp>

#include "shared/attachment.hpp"
#include "shared/protocol/idle_runs.hpp"
#include "shared/protocol/reclaim.hpp"
#include "shared/protocol/region_slots.hpp"
#include "shared/protocol/room.hpp"

namespace varena::detail::shared {

void* Attachment::allocate(RegionId region, std::size_t size, std::size_t align,
                           std::chrono::milliseconds settling) noexcept {
    SlabCache* cache = any_cache(size, align);
    if (cache != nullptr && !cache->empty()) return cache->pop(image_, region);
    return allocate_slow(region, size, align, settling);
}

void* Attachment::allocate_slow(RegionId region, std::size_t size, std::size_t align,
                                std::chrono::milliseconds settling) noexcept {
    if (!check_writable(nullptr) || !admissible(size, align)) return nullptr;
    if (align > SharedMapping::alignment)
        return refuse(Limit::block_size, SharedMapping::alignment);
    const std::size_t capacity = image_.identity().capacity;
    const std::size_t padded = size_for_alignment(size, align);
    Refusal request{.kind = padded <= max_small ? class_of(padded) : class_count,
                    .count = std::max<std::size_t>(divide_up(size, chunk_size), 1),
                    .align = divide_up(align, chunk_size),
                    .room = 0};
    if (size > capacity || is_still_refused(request)) return refuse(Limit::capacity, capacity);

    const auto attempt = [&] {
        return request.kind != class_count ? allocate_small(region, request.kind)
                                           : allocate_large(region, request.count, request.align);
    };
    void* block = attempt();
    if (block != nullptr) return block;
    const auto attempt_after_tidying = [&] {
        gather_own();
        request.room = watch_room(image_);
        hints_in_doubt(image_) ? release_all_empty(actor()) : release_hinted_empty(actor());
        block = attempt();
        // Free chunks may hold the pages that this request needs somewhere else.
        if (block == nullptr && last_limit() != Limit::capacity &&
            purge_free_chunks(actor()) != 0) {
            block = attempt();
        }
        return block != nullptr;
    };
    retry_while_settling(image_, attempt_after_tidying, settling);
    if (block == nullptr && last_limit() == Limit::capacity) {
        const std::lock_guard guard{mutex_};
        local_[0].refusals[request.kind] = request;
    }
    return block;
}

bool Attachment::is_still_refused(const Refusal& request) noexcept {
    const Word& room = image_.hints().room;
    if (room % 2 == 0) [[likely]]
        return false;
    std::unique_lock guard{mutex_};
    const Refusal last = local_[0].refusals[request.kind];
    guard.unlock();
    if (last.room != room || request.count < last.count || request.align < last.align) return false;
    gather_own();
    return !hints_in_doubt(image_) && last.room == room;
}

// Nobody can take slabs from a living thread, so thousands of them must not pin the last room.
Attachment::Row* Attachment::own_row(std::size_t thread, std::size_t size_class) noexcept {
    Row* row = thread != 0 ? rows_.make(thread) : nullptr;
    if (row == nullptr) return nullptr;
    const bool crowded = image_.header().extent * chunk_size > image_.identity().capacity / 2;
    if (thread >= near_threads && crowded && !row->caches[size_class].has_slabs()) return nullptr;
    if (!local_[0].has_row[thread]) local_[0].has_row[thread] = true;
    return row;
}

void* Attachment::allocate_small(RegionId region, std::size_t size_class) noexcept {
    Local& local = local_[0];
    std::size_t thread = thread_index();
    Row* row = own_row(thread, size_class);
    std::unique_lock guard{mutex_, std::defer_lock};
    if (row == nullptr) {
        guard.lock();
        row = &local.common_row;
        thread = max_threads;
    }
    SlabCache& cache = row->caches[size_class];
    if (cache.empty() && !cache.refill({actor(), thread, size_class}, region)) {
        return nullptr;
    }
    race_detector::coming_in(image_);
    row->frontier = image_.frontier();
    return cache.pop(image_, region);
}

void* Attachment::allocate_large(RegionId region, std::size_t count, std::size_t align) noexcept {
    std::optional<std::size_t> head = claim_idle_run(actor(), count, align);
    if (!head) head = claim_recycling(actor(), count, align);
    if (!head) return nullptr;
    race_detector::coming_in(image_);
    void* block = hand_out(image_, image_.chunk(*head).tag, *head * chunk_size, region.slot);
    change(image_, *head, ChunkState::of(ChunkState::run, count, 0));
    return block;
}

void Attachment::deallocate_slow(void* pointer, std::size_t size) noexcept {
    if (pointer == nullptr || !check_writable(pointer)) return;
    // The inline path may have had a wrong size, or the wrong row.
    Row* own = rows_.find_own();
    if (own != nullptr && (size != 0 || own != &rows_.guess_own()) &&
        try_free_into(*own, pointer, 0))
        return;
    const std::size_t position = image_.position_of(pointer);
    const Block block = block_at(image_, position);
    if (block.tag == nullptr) {
        // A block's chunk may have been released since the first free.
        const std::size_t chunk = position / chunk_size;
        const bool released = chunk < image_.frontier() && chunk < image_.header().extent &&
                              image_.state(chunk).kind() == ChunkState::free;
        return misuse(released ? MisuseKind::double_free : MisuseKind::foreign_pointer,
                      SharedArena::name, pointer);
    }
    // So that a death in here is noticed. Without a slot the block is still freed.
    if (session() == 0) [[unlikely]]
        try_join();
    if (!try_free(*block.tag)) return misuse(MisuseKind::double_free, SharedArena::name, pointer);
    after_free(block);
}

void Attachment::deallocate_unheld(RegionId region, void* pointer, std::size_t size) noexcept {
    if (!image_.is_region(region.slot) || !is_live(image_, region)) return;
    // The region may end at any moment. But only this thread allocates in its own slabs, and
    // elsewhere a hold keeps the region for the time of the free.
    race_detector::going_out(image_);
    if (try_free_into(rows_.guess_own(), pointer, size)) return;
    if (!try_join()) return deallocate_slow(pointer, size);
    if (!try_hold(region)) return;
    deallocate_slow(pointer, size);
    let_go(region);
}

void Attachment::after_free(const Block& block) noexcept {
    if (block.state.kind() == ChunkState::slab) {
        image_.vacant(block.chunk(), block.state.size_class()).set();
    } else if (session() != 0) {
        return leave_idle(actor(), block.chunk(), block.state.payload());
    } else {
        doubt_hints(image_);
    }
    note_room(image_);
}

void Attachment::flush(Row& row) noexcept {
    for (SlabCache& cache : row.caches) cache.flush(actor());
}

// Gives up what this process has cached, and reaps.
void Attachment::gather_own() noexcept {
    // The rows of this thread and of those that have exited.
    rows_.for_each([&](std::size_t thread, Row& row) {
        if (!local_[0].has_row[thread]) return;
        if (thread == known_thread_index()) {
            flush(row);
        } else if (try_borrow_thread_index(thread)) {
            flush(row);
            return_thread_index(thread);
        }
    });
    {
        const std::lock_guard guard{mutex_};
        flush(local_[0].common_row);
    }
    try {
        reap();
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch)
        // This process is out of descriptors or mappings. Another can reap.
    }
}

std::size_t Attachment::trim() noexcept {
    if (!check_writable(nullptr) || !try_join()) return 0;
    gather_own();
    release_all_empty(actor());
    return purge_free_chunks(actor());
}

}  // namespace varena::detail::shared
