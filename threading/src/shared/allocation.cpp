// The side of an Attachment that hands out blocks and takes them back.

#include <mutex>

#include <varena/core/misuse.hpp>
#include <varena/threading/shared_arena.hpp>

#include "shared/attachment.hpp"
#include "shared/protocol/reclaim.hpp"

namespace varena::detail::shared {

void* Attachment::allocate_slow(std::uint32_t region, std::size_t size,
                                std::size_t align) noexcept {
    if (!admissible(size, align)) return nullptr;
    if (align > SharedMapping::alignment)
        return refuse(Limit::block_size, SharedMapping::alignment);
    if (size > image_.identity().capacity)
        return refuse(Limit::capacity, image_.identity().capacity);

    const std::size_t padded = size_for_alignment(size, align);
    const auto attempt = [&] {
        return padded <= max_small ? allocate_small(region, class_of(padded))
                                   : allocate_large(region, size, align);
    };
    void* block = attempt();
    if (block != nullptr) return block;
    retry_while_settling(image_, [&] {
        reclaim();
        block = attempt();
        // Free chunks may hold the pages that this request needs somewhere else.
        if (block == nullptr && last_limit() != Limit::capacity &&
            purge_free_chunks(actor()) != 0) {
            block = attempt();
        }
        return block != nullptr;
    });
    return block;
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

void* Attachment::allocate_small(std::uint32_t region, std::size_t size_class) noexcept {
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
    if (cache.empty() && !cache.refill({actor(), thread, size_class, local.next_to_recycle})) {
        return nullptr;
    }
    return cache.pop(image_, region);
}

void* Attachment::allocate_large(std::uint32_t region, std::size_t size,
                                 std::size_t align) noexcept {
    const std::size_t count = std::max<std::size_t>(divide_up(size, chunk_size), 1);
    const std::optional<std::size_t> head =
        claim_recycling(actor(), count, divide_up(align, chunk_size), local_[0].next_to_recycle);
    if (!head) return nullptr;
    void* block = hand_out(image_, image_.chunk(*head).tag, *head * chunk_size, region);
    change(image_, *head, ChunkState::of(ChunkState::run, count, 0));
    return block;
}

void Attachment::deallocate_other(void* pointer) noexcept {
    if (pointer == nullptr) return;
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
    // Without a slot the block is still freed, and whoever needs its chunks finds them.
    const bool joined = try_join();
    if (!try_free(*block.tag)) return misuse(MisuseKind::double_free, SharedArena::name, pointer);
    if (joined) release_if_empty(actor(), block.chunk());
}

void Attachment::flush(Row& row) noexcept {
    for (SlabCache& cache : row.caches) cache.flush(actor());
}

void Attachment::reclaim() noexcept {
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
    release_all_empty(actor());
}

std::size_t Attachment::trim() noexcept {
    if (!try_join()) return 0;
    reclaim();
    return purge_free_chunks(actor());
}

}  // namespace varena::detail::shared
