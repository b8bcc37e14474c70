// The shared arena, beside Boost's managed_shared_memory.

#include <varena/threading/shared_arena.hpp>

#include "boost_segment.hpp"
#include "work.hpp"

namespace varena::bench {
namespace {

void add_replacement(std::size_t size) {
    const std::string row = "shared" + std::to_string(size);
    add(row + "/SharedArena", [=](State& state) {
        SharedArena arena = SharedArena::create_anonymous();
        replacement(state, Race::processes, size, [&] { return arena.make_region(); });
    });
    add(row + "/Boost", [=](State& state) {
        BoostSegment segment;
        replacement(state, Race::processes, size, [&]() -> BoostSegment& { return segment; }, 1);
    });
}

void add_adoption() {
    add("adopt/SharedArena", [](State& state) {
        constexpr std::size_t rounds = 4096;
        SharedArena arena = SharedArena::create_anonymous();
        const Shared<Conveyor<Handle>> conveyor;
        const std::vector<std::uint32_t> sizes = random_numbers(4096, 16, 1024);
        Race::repeat(state, Race::processes, 2, rounds * 256, [&](std::size_t index, Race& race) {
            Region region = arena.make_region();
            std::size_t turn = 0;
            const auto make = [&] {
                return arena.handle_of(touch(region.allocate(sizes[++turn % 4096])));
            };
            const auto take = [&](Handle handle) {
                void* block = region.adopt(handle);
                if (block == nullptr) std::abort();
                arena.deallocate(block);
            };
            race.time([&] {
                index == 0 ? conveyor->produce(rounds, make) : conveyor->consume(rounds, take);
            });
        });
    });
    add("adopt/Boost", [](State& state) {
        constexpr std::size_t rounds = 512;
        BoostSegment segment;
        const Shared<Conveyor<void*>> conveyor;
        const std::vector<std::uint32_t> sizes = random_numbers(4096, 16, 1024);
        Race::repeat(state, Race::processes, 2, rounds * 256, [&](std::size_t index, Race& race) {
            std::size_t turn = 0;
            const auto make = [&] { return touch(segment.allocate(sizes[++turn % 4096])); };
            const auto take = [&](void* block) { segment.deallocate(block, 0); };
            race.time([&] {
                index == 0 ? conveyor->produce(rounds, make) : conveyor->consume(rounds, take);
            });
        });
    });
}

/// Allocating is timed on warm pages, where it is fastest.
void reaping(State& state, bool time_reap) {
    constexpr std::size_t blocks = 1'000'000;
    SharedArena arena = SharedArena::create_anonymous();
    const std::vector<std::uint32_t> sizes = random_numbers(blocks, 16, 1024);
    const Shared<Clock::duration> allocating;
    while (state.KeepRunning()) {
        waitpid(start_process([&] {
                    Region region;
                    for (int pass = 0; pass != 2; ++pass) {
                        region = arena.make_region();
                        const Clock::time_point start = Clock::now();
                        fill(region, sizes);
                        *allocating = Clock::now() - start;
                    }
                    raise(SIGKILL);
                }),
                nullptr, 0);
        const Clock::time_point start = Clock::now();
        if (arena.reap() != 1) std::abort();
        count(state, blocks, time_reap ? Clock::now() - start : *allocating);
    }
}

void add_scaling(const std::string& name, std::size_t capacity, std::size_t live_blocks) {
    const auto with_arena = [=](const auto& body) {
        return [=](State& state) {
            SharedArena arena = SharedArena::create_anonymous({.capacity = capacity});
            Region live = arena.make_region();
            fill(live, random_numbers(live_blocks, 16, 1024));
            repeat(state, 1, [&] { body(arena); });
        };
    };
    add("attach/" + name,
        with_arena([](SharedArena& arena) { return SharedArena::from_fd(arena.fd()); }));
    add("drop/" + name, with_arena([](SharedArena& arena) {
            Region region = arena.make_region();
            for (int block = 0; block != 10; ++block) touch(region.allocate(256));
        }));
}

[[gnu::constructor]] void add_all() {
    for (const std::size_t size : {1U, 2U, 8U}) add_replacement(size);
    add_adoption();
    for (const bool reap : {false, true}) {
        benchmark::RegisterBenchmark(reap ? "reap/reaping" : "reap/allocating", reaping, reap)
            ->UseManualTime()
            ->Iterations(1);
    }
    add_scaling("base", 8_GiB, 100'000);
    add_scaling("10x capacity", 80_GiB, 100'000);
    add_scaling("10x live", 8_GiB, 1'000'000);
}

}  // namespace
}  // namespace varena::bench
