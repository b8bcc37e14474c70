// The allocators on a late one of many living threads.

#include <latch>

#include <varena/varena.hpp>

#include "shapes.hpp"

namespace varena::bench {
namespace {

/// Each thread runs `work` once, and stays alive. The last is timed.
template <std::invocable Work>
void on_late_thread(State& state, std::size_t count, Work work) {
    std::latch finished{1};
    std::vector<std::jthread> earlier;
    while (earlier.size() + 1 != count) {
        std::atomic<bool> ready{false};
        earlier.emplace_back([&] {
            work();
            ready = true;
            finished.wait();
        });
        while (!ready) std::this_thread::yield();
    }
    std::jthread{[&] { repeat(state, 32, work, 1024); }}.join();
    finished.count_down();
}

template <Heap H>
void batches_on_late_thread(State& state, std::size_t count, H& heap) {
    on_late_thread(state, count, [&] {
        std::array<void*, 32> blocks;
        batch(heap, blocks);
    });
}

void add_late_threads(const std::string& contestant, std::size_t count) {
    add("late-scratch/" + contestant, [=](State& state) {
        const std::vector<std::uint32_t> sizes = random_numbers(32, 16, 256);
        on_late_thread(state, count, [&] {
            for (const std::uint32_t& size : sizes) descend<Scratch>(&size, 1);
        });
    });
    add("late-frames/" + contestant, [=](State& state) {
        FrameArenas frames;
        on_late_thread(state, count, [&] {
            // Shrinking each block away spares a next_frame, which visits every thread.
            for (int block = 0; block != 32; ++block)
                frames.try_resize(touch(frames.allocate(64)), 64, 0);
        });
    });
    add("late-pool/" + contestant, [=](State& state) {
        ConcurrentPool pool{{.block_size = 64, .capacity = 32'768}};
        batches_on_late_thread(state, count, pool);
    });
    add("late-heap/" + contestant, [=](State& state) {
        ConcurrentHeap heap;
        batches_on_late_thread(state, count, heap);
    });
    add("late-region/" + contestant, [=](State& state) {
        Region region = SharedArena::create_anonymous().make_region();
        batches_on_late_thread(state, count, region);
    });
}

[[gnu::constructor]] void add_all() {
    add_late_threads("first", 1);
    add_late_threads("300th", 300);
    add_late_threads("3000th", 3000);
}

}  // namespace
}  // namespace varena::bench
