#pragma once

#include <tbb/parallel_for.h>

#include "harness.hpp"

/// The work of each row, which all its contestants share.
namespace varena::bench {

template <class H>
concept Heap = requires(H& heap, void* block, std::size_t size) {
    { heap.allocate(size) } -> std::same_as<void*>;
    heap.deallocate(block, size);
};

template <class A>
concept Arena = requires(A& arena) { arena.allocate(1); };

using Sizes = std::span<const std::uint32_t>;

inline constexpr std::size_t cold_blocks = 100'000;
inline constexpr std::size_t grown_size = 1_GiB / sizeof(std::uint64_t);

/// `frame(sizes)` allocates the blocks, and releases them.
template <std::invocable<Sizes> Frame>
void frames(State& state, Frame frame) {
    const std::vector<std::uint32_t> sizes = random_numbers(1000, 8, 256);
    repeat(state, sizes.size(), [&] { frame(sizes); });
}

template <Arena A>
void fill(A& arena, Sizes sizes) {
    for (const std::size_t size : sizes) touch(arena.allocate(size));
}

/// `task(numbers)` gets four random numbers.
template <std::invocable<const std::uint32_t*> Task>
void tasks(State& state, std::uint32_t least, std::uint32_t most, Task task) {
    constexpr std::size_t task_count = 100'000;
    constexpr std::size_t different = 4096;
    const std::vector<std::uint32_t> numbers = random_numbers(4 * different, least, most);
    const auto run = [&, first = numbers.data()](std::size_t index) {
        task(first + 4 * (index % different));
    };
    repeat(state, task_count, [&] { tbb::parallel_for(std::size_t{0}, task_count, run); }, 4);
    report_peak_resident(state);
}

enum class Room : bool { grown, reserved };

template <Room Kind = Room::grown, std::ranges::contiguous_range Ints>
[[gnu::always_inline]] inline void push(Ints& ints, std::uint32_t count) {
    if constexpr (Kind == Room::reserved) ints.reserve(count);
    for (std::uint32_t value = 0; value != count; ++value) ints.push_back(static_cast<int>(value));
    benchmark::DoNotOptimize(ints.data());
    benchmark::ClobberMemory();
}

template <std::ranges::contiguous_range Words>
void grow(State& state, Words& words) {
    double moves = 0;
    for (std::uint64_t value = 0; value != grown_size; ++value) {
        const std::uint64_t* before = words.data();
        words.push_back(value);
        moves += before != nullptr && before != words.data() ? 1 : 0;
    }
    state.counters["moves"] = moves;
    report_peak_resident(state);
}

/// Allocations of 64 bytes, and then as many frees.
template <Heap H>
[[gnu::always_inline]] inline void batch(H& heap, std::span<void*> blocks) {
    for (void*& block : blocks) block = touch(heap.allocate(64));
    for (void* block : blocks) heap.deallocate(block, 64);
}

/// The valgrind rows collect only inside this function.
template <Heap H>
[[gnu::noinline]] void counted_batch(H& heap, std::span<void*> blocks) {
    batch(heap, blocks);
}

template <Heap H>
void batches(State& state, H& heap, std::size_t threads, std::size_t rounds = 8192) {
    Race::repeat(state, Race::threads, threads, threads * rounds * 256,
                 [&](std::size_t, Race& race) {
                     std::array<void*, 256> blocks{};
                     batch(heap, blocks);
                     race.time([&] {
                         for (std::size_t round = 0; round != rounds; ++round) batch(heap, blocks);
                     });
                 });
}

template <Heap H>
void add_counted(const std::string& contestant, H& (*heap)()) {
    for (const std::size_t size : {256U, 16384U}) {
        add_once("count" + std::to_string(size) + "/" + contestant, 1_MiB, [=](State& state) {
            std::thread{[] {
            }}.join();  // Until there is a second thread, glibc leaves out its locks.
            std::vector<void*> blocks(size);
            batch(heap(), blocks);
            for (std::size_t done = 0; done != 1_MiB; done += size) counted_batch(heap(), blocks);
            state.counters["pairs"] = 1_MiB;
        });
    }
}

inline std::vector<std::uint32_t> sizes_up_to_1024(std::size_t count, unsigned seed) {
    return random_numbers(count, 16, 1024, seed);
}

/// Random replacement among live blocks.
template <Heap H>
class Replacer {
public:
    static constexpr std::size_t steps = 1U << 16U;

    Replacer(H& heap, std::uint32_t live, unsigned seed = 1,
             decltype(sizes_up_to_1024)* make_sizes = sizes_up_to_1024)
        : heap_(&heap),
          places_(random_numbers(steps, 0, live - 1, seed)),
          sizes_(make_sizes(steps, ~seed)) {
        for (std::size_t index = 0; index != live; ++index) {
            blocks_.push_back({touch(heap.allocate(sizes_[index])), sizes_[index]});
        }
    }
    Replacer(const Replacer&) = delete;
    Replacer& operator=(const Replacer&) = delete;
    ~Replacer() {  // NOLINT(bugprone-exception-escape): Boost's deallocate can throw.
        for (const Block& each : blocks_) heap_->deallocate(each.block, each.size);
    }

    void operator()() {
        H& heap = *heap_;
        Block* blocks = blocks_.data();
        const std::uint32_t* size = sizes_.data();
        for (const std::uint32_t place : places_) {
            heap.deallocate(blocks[place].block, blocks[place].size);
            blocks[place] = {touch(heap.allocate(*size)), *size};
            ++size;
        }
    }

    void run(Race& race, std::size_t rounds) {
        (*this)();
        race.time([&] {
            for (std::size_t round = 0; round != rounds; ++round) (*this)();
        });
    }

private:
    struct Block {
        void* block;
        std::size_t size;
    };

    H* heap_;
    std::vector<std::uint32_t> places_;
    std::vector<std::uint32_t> sizes_;
    std::vector<Block> blocks_;
};

template <Heap H>
void replacement(State& state, H& heap, std::uint32_t live = 1024) {
    Replacer replacer{heap, live};
    repeat(state, replacer.steps, std::ref(replacer), 4);
    report_peak_resident(state);
}

/// Each runner gets its heap from `open()`.
template <std::invocable Open>
void replacement(State& state, Race::Runners runners, std::size_t size, Open open,
                 std::size_t rounds = 32) {
    Race::repeat(state, runners, size, size * rounds << 16U, [&](std::size_t index, Race& race) {
        decltype(auto) heap = open();
        Replacer{heap, 1024, static_cast<unsigned>(index) + 1}.run(race, rounds);
    });
}

/// Batches of 256 from one producer to one consumer.
template <std::semiregular Item>
class Conveyor {
public:
    template <std::invocable Make>
    void produce(std::size_t batches, Make make) {
        for (std::size_t at = produced_, end = at + batches; at != end; ++at) {
            while (at - consumed_.load(std::memory_order_acquire) == ring_.size()) {
            }
            for (Item& item : ring_[at % ring_.size()]) item = make();
            produced_.store(at + 1, std::memory_order_release);
        }
    }

    template <std::invocable<Item> Take>
    void consume(std::size_t batches, Take take) {
        for (std::size_t at = consumed_, end = at + batches; at != end; ++at) {
            while (at == produced_.load(std::memory_order_acquire)) {
            }
            for (const Item& item : ring_[at % ring_.size()]) take(item);
            consumed_.store(at + 1, std::memory_order_release);
        }
    }

private:
    alignas(128) std::atomic<std::size_t> produced_{0};
    alignas(128) std::atomic<std::size_t> consumed_{0};
    alignas(128) std::array<std::array<Item, 256>, 16> ring_{};
};

template <Heap H>
void handoff(State& state, H& heap, std::size_t rounds = 8192) {
    Conveyor<void*> conveyor;
    Race::repeat(state, Race::threads, 2, rounds * 256, [&](std::size_t index, Race& race) {
        race.time([&] {
            if (index == 0)
                return conveyor.produce(rounds, [&] { return touch(heap.allocate(64)); });
            conveyor.consume(rounds, [&](void* block) { heap.deallocate(block, 64); });
        });
    });
}

/// A parallel_for makes results that outlive the join, and `release(blocks, sizes)` ends them.
template <std::invocable<std::size_t> Allocate, std::invocable<std::span<void*>, Sizes> Release>
void results(State& state, Allocate allocate, Release release) {
    const std::vector<std::uint32_t> sizes = random_numbers(20'000, 8, 256);
    std::vector<void*> blocks(sizes.size());
    const auto make = [&, out = blocks.data(), size = sizes.data()](std::size_t index) {
        out[index] = touch(allocate(size[index]));
    };
    repeat(
        state, sizes.size(),
        [&] {
            tbb::parallel_for(std::size_t{0}, sizes.size(), make, tbb::static_partitioner{});
            release(blocks, sizes);
        },
        8);
}

}  // namespace varena::bench
