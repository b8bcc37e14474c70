#pragma once

#include <cmath>
#include <cstring>

#include "libraries.hpp"
#include "work.hpp"

/// The rows of a general-purpose heap. Each reports its peak resident size.
namespace varena::bench {

/// 128 MiB of one size are written and freed, and then 128 MiB of the next.
template <Heap H>
void phases(State& state, H& heap) {
    constexpr std::array<std::size_t, 12> sizes{64,   100,    250,    600,    1000,    3000,
                                                7000, 20'000, 50'000, 90'000, 300'000, 3'000'000};
    std::size_t items = 0;
    const Clock::time_point start = Clock::now();
    for (const std::size_t size : sizes) {
        // The blocks form a list, so that the benchmark needs no memory of its own.
        void* first = nullptr;
        void** link = &first;
        for (std::size_t left = 128_MiB / size; left != 0; --left, ++items) {
            link = static_cast<void**>(*link = std::memset(heap.allocate(size), 0, size));
        }
        while (first != nullptr)
            heap.deallocate(std::exchange(first, *static_cast<void**>(first)), size);
    }
    while (state.KeepRunning()) count(state, items, Clock::now() - start);
}

/// As many for each doubling from 16 B to 1 MiB.
inline std::vector<std::uint32_t> sizes_of_every_magnitude(std::size_t count, unsigned seed) {
    std::vector<std::uint32_t> sizes = random_numbers(count, 0, 16'000, seed);
    for (std::uint32_t& size : sizes)
        size = static_cast<std::uint32_t>(16 * std::exp2(size / 1000.0));
    return sizes;
}

/// Two threads send each other messages. The receiver frees most at once, and keeps one in four in
/// place of an older one.
template <Heap H>
void server(State& state, H& heap) {
    constexpr std::size_t rounds = 4096;
    constexpr std::uint32_t kept_count = 4096;
    struct Message {
        void* block;
        std::size_t size;
    };
    std::array<Conveyor<Message>, 2> inboxes;
    Race::repeat(state, Race::threads, 2, 2 * rounds * 256, [&](std::size_t index, Race& race) {
        const auto seed = static_cast<unsigned>(index) + 1;
        const std::vector<std::uint32_t> sizes = random_numbers(1U << 16U, 16, 1024, seed);
        const std::vector<std::uint32_t> places =
            random_numbers(1U << 16U, 0, kept_count - 1, ~seed);
        std::uint16_t sent = 0;
        std::uint16_t received = 0;
        const auto make = [&] {
            const std::size_t size = sizes[sent++];
            return Message{touch(heap.allocate(size)), size};
        };
        std::vector<Message> kept(kept_count);
        std::ranges::generate(kept, make);
        const auto take = [&](Message message) {
            benchmark::DoNotOptimize(*static_cast<const char*>(message.block));
            if (++received % 4 == 0) std::swap(message, kept[places[received]]);
            heap.deallocate(message.block, message.size);
        };
        race.time([&] {
            for (std::size_t round = 0; round != rounds; round += 4) {
                inboxes[1 - index].produce(4, make);
                inboxes[index].consume(4, take);
            }
        });
        for (const Message& message : kept) heap.deallocate(message.block, message.size);
    });
}

/// `Open()` gives the process's one heap.
template <auto Open>
    requires HookedHeap<std::remove_reference_t<decltype(Open())>>
void add_heap_rows(const std::string& contestant) {
    const auto with_memory = [](std::invocable<State&> auto body) {
        return [body](State& state) {
            body(state);
            report_peak_resident(state);
        };
    };
    add("heap/" + contestant,
        with_memory([](State& state) { replacement(state, Race::threads, 2, Open); }));
    add_single("phases/" + contestant, with_memory([](State& state) { phases(state, Open()); }));
    for (const std::size_t threads : {1U, 2U}) {
        add_single("mixed" + std::to_string(threads) + "/" + contestant,
                   with_memory([threads](State& state) {
                       Race::repeat(
                           state, Race::threads, threads, 0, [](std::size_t index, Race& race) {
                               const auto seed = static_cast<unsigned>(index) + 1;
                               Replacer replacer{Open(), 1024, seed, sizes_of_every_magnitude};
                               const auto pass = [&] { return replacer(), replacer.steps; };
                               repeat_for(std::chrono::milliseconds{100}, pass);
                               race.time_for(std::chrono::milliseconds{100}, pass);
                           });
                   }));
    }
    add("server/" + contestant, with_memory([](State& state) { server(state, Open()); }));

    const Hooks hooks = hooks_for<Open>();
    for (const auto& [row, run] : library_runs) {
        add_single(row + ("/" + contestant), with_memory([hooks, work = run](State& state) {
                       repeat(state, 1, [&] { work(hooks); }, 1);
                   }));
    }
}

}  // namespace varena::bench
