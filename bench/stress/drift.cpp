// Sizes that drift, under a watch on the process's resident memory.

#include <bit>
#include <fstream>
#include <vector>

#include <fmt/core.h>

#include <varena/threading/concurrent_heap.hpp>
#include <varena/vm/segment.hpp>

#include "harness.hpp"

namespace varena::stress {
namespace {

constexpr std::size_t live_bytes = 32_MiB;

// Survivors keep the pages of the last few sizes, and each thread's cache holds some more.
constexpr std::size_t most_growth = 8 * live_bytes;

std::size_t resident_bytes() {
    std::size_t pages = 0;
    std::ifstream{"/proc/self/statm"} >> pages >> pages;
    return pages * page_size();
}

/// Each size has a heap on a service of its own, so no size can use what another has freed.
class Hoarding {
public:
    void* allocate(std::size_t size, std::size_t align) {
        return heap_for(size).allocate(size, align);
    }
    void* try_allocate(std::size_t size, std::size_t align) noexcept {
        return heap_for(size).try_allocate(size, align);
    }
    void deallocate(void* block, std::size_t size, std::size_t align) noexcept {
        heap_for(size).deallocate(block, size, align);
    }

private:
    struct Part {
        ArenaService service{{.decay = std::chrono::milliseconds::max()}};
        ConcurrentHeap heap{service};
    };

    ConcurrentHeap& heap_for(std::size_t size) noexcept {
        return parts_[std::bit_width(size)].heap;
    }

    std::array<Part, 24> parts_;
};

/// Threads replace blocks at random, and keep `live_bytes` between them. The typical size rises
/// from 256 B to 256 KiB and starts again, by a step each time that twice as much has been
/// replaced.
template <Allocator A>
void drift_on(const Run& run, A& allocator) {
    const std::size_t threads = std::min<std::size_t>(run.threads, 8);
    const std::size_t before = resident_bytes();
    on_workers(run, threads, [&](Worker& worker) {
        std::vector<Marked> blocks;
        std::size_t held = 0;
        for (std::size_t turn = 0; run.going(); ++turn) {
            const std::size_t step = turn * threads * 1_MiB / (2 * live_bytes) % 20;
            const std::size_t typical = (2 + step % 2) * 128 << step / 2;
            std::size_t added = 0;
            while (added < 1_MiB) {
                blocks.push_back(worker.allocate(allocator, typical - worker.below(typical / 4)));
                added += blocks.back().size;
            }
            for (held += added; held > live_bytes / threads; blocks.pop_back()) {
                std::swap(blocks[worker.below(blocks.size())], blocks.back());
                worker.release(allocator, blocks.back());
                held -= blocks.back().size;
            }
            if (const std::size_t now = turn % 8 == 0 ? resident_bytes() : 0;
                now > before + most_growth) {
                run.fail(fmt::format("resident memory rose by {} MiB, while {} MiB were live",
                                     (now - before) / 1_MiB, live_bytes / 1_MiB));
            }
        }
        for (const Marked& block : blocks) worker.release(allocator, block);
    });
}

}  // namespace

void drifting_sizes(const Run& run) {
    ConcurrentHeap heap;
    drift_on(run, heap);
}

void hoarding_allocator(const Run& run) {
    Hoarding allocator;
    drift_on(run, allocator);
}

}  // namespace varena::stress
