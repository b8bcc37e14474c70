#pragma once

#include <deque>
#include <functional>
#include <ostream>

#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/concurrent_pool.hpp>
#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/scratch.hpp>

#include "support/helpers.hpp"

namespace varena::test {

template <Allocator A>
void fill_and_free(A& allocator, std::size_t total, std::size_t size) {
    std::vector<void*> blocks(total / size);
    for (void*& block : blocks) *static_cast<char*>(block = allocator.allocate(size, 16)) = 1;
    for (void* block : blocks) allocator.deallocate(block, size, 16);
}

enum class Load : unsigned char {
    small_blocks,
    large_blocks,
    pool,
    one_scratch,
    many_scratches,
    frames,
    leases
};

inline constexpr std::array all_loads{Load::small_blocks, Load::large_blocks,   Load::pool,
                                      Load::one_scratch,  Load::many_scratches, Load::frames,
                                      Load::leases};

inline std::ostream& operator<<(std::ostream& out, Load load) {
    constexpr std::array names{"small_blocks",   "large_blocks", "pool",  "one_scratch",
                               "many_scratches", "frames",       "leases"};
    return out << names[static_cast<std::size_t>(load)];
}

/// Every kind of allocator on one service, and a way to load each.
class Loads {
public:
    explicit Loads(const ArenaServiceOptions& options = {}) : service(options) {}

    /// Holds about `total` bytes at once, and frees them.
    void run(Load load, std::size_t total) {
        switch (load) {
            case Load::small_blocks: return fill_and_free(heap, total, 1000);
            case Load::large_blocks: return fill_and_free(heap, std::max(total, 500_KiB), 500_KiB);
            case Load::pool: return fill_and_free(pool, total, 1000);
            case Load::one_scratch: return bump(Scratch{service}, total);
            case Load::many_scratches: {
                std::deque<Scratch> open;
                while (open.size() != total / 1000) bump(open.emplace_back(service), 1000);
                return;
            }
            case Load::frames: bump(frames, total); return frames.next_frame();
            case Load::leases: return service.release(service.lease(total));
        }
    }

    [[nodiscard]] std::size_t committed() const { return service.stats().committed; }

    static constexpr ConcurrentPoolOptions pool_options{.block_size = 1000, .capacity = 200'000};
    static constexpr FrameArenasOptions frame_options{.frames_in_flight = 1,
                                                      .decay_frames = 1'000'000};

    ArenaService service;
    ConcurrentHeap heap{service};
    ConcurrentPool pool{service, pool_options};
    FrameArenas frames{service, frame_options};

private:
    template <class A>
        requires Allocator<std::remove_reference_t<A>>
    static void bump(A&& arena, std::size_t total) {
        for (std::size_t left = total / 1000; left != 0; --left)
            *static_cast<char*>(arena.allocate(1000)) = 1;
    }
};

}  // namespace varena::test
