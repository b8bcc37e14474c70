// How long decay takes to return a spike, and how long it holds up a call.

#include <cstring>
#include <deque>

#include <varena/varena.hpp>

#include "harness.hpp"

namespace varena::bench {
namespace {

constexpr std::size_t spike = 512_MiB;
constexpr std::size_t block_size = 1000;

/// After the spike, makes a hundred calls a second: fifty times, `pair` allocates and frees.
template <std::invocable Pair>
void quiet_after_a_spike(State& state, Pair pair) {
    using namespace std::chrono_literals;
    const Clock::time_point start = Clock::now();
    Clock::duration longest{};
    for (Clock::time_point next = start;
         default_service().stats().committed > 4_MiB && next < start + 60s;) {
        std::this_thread::sleep_until(next += 20ms);
        const Clock::time_point before = Clock::now();
        pair();
        longest = std::max(longest, Clock::now() - before);
    }
    state.counters["longest_ms"] = std::chrono::duration<double, std::milli>{longest}.count();
    while (state.KeepRunning()) count(state, 1, Clock::now() - start);
}

template <Allocator A>
void on_blocks(State& state, A& allocator) {
    std::vector<void*> blocks(spike / block_size);
    for (void*& block : blocks) block = std::memset(allocator.allocate(block_size), 1, block_size);
    for (void* block : blocks) allocator.deallocate(block, block_size);
    quiet_after_a_spike(
        state, [&] { allocator.deallocate(touch(allocator.allocate(block_size)), block_size); });
}

[[gnu::constructor]] void add_all() {
    add_single("decay/ConcurrentHeap", [](State& state) {
        ConcurrentHeap heap;
        on_blocks(state, heap);
    });
    add_single("decay/ConcurrentPool", [](State& state) {
        ConcurrentPool pool{{.block_size = block_size, .capacity = spike / block_size}};
        on_blocks(state, pool);
    });
    for (const std::size_t count : {1UL, spike / block_size}) {
        add_single(count == 1 ? "decay/One Scratch" : "decay/A Scratch for each block",
                   [count](State& state) {
                       {
                           std::deque<Scratch> open(count);
                           for (std::size_t block = 0; block != spike / block_size; ++block) {
                               std::memset(open[block % count].allocate(block_size), 1, block_size);
                           }
                       }
                       quiet_after_a_spike(state, [] { touch(Scratch{}.allocate(block_size)); });
                   });
    }
}

}  // namespace
}  // namespace varena::bench
