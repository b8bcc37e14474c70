// A shared arena with many names, large blocks, or no room.

#include <varena/threading/shared_arena.hpp>

#include "boost_segment.hpp"
#include "work.hpp"

namespace varena::bench {
namespace {

constexpr SharedArenaOptions roomy{.capacity = 16_GiB, .max_regions = 4095, .max_names = 16384};

class ArenaNames {
public:
    void publish(const std::string& name) { region_.publish(name, region_.make<int>()); }
    void remove(const std::string& name) {
        arena_.deallocate(arena_.find(name)->root());
        arena_.unpublish(name);
    }
    void* find(const std::string& name) const {
        const std::optional<Region> found = reader_.find(name);
        return found ? found->root() : nullptr;
    }

private:
    SharedArena arena_ = SharedArena::create_anonymous(roomy);
    SharedArena reader_ = SharedArena::from_fd(arena_.fd());  // It holds no region between calls.
    Region region_ = arena_.make_region();
};

class BoostNames {
public:
    void publish(const std::string& name) { segment_->construct<int>(name.c_str())(); }
    void remove(const std::string& name) { segment_->destroy<int>(name.c_str()); }
    void* find(const std::string& name) { return segment_->find<int>(name.c_str()).first; }

private:
    BoostSegment segment_;
};

template <std::default_initializable Names>
void finding(State& state, std::uint32_t count, bool present, bool busy) {
    Names names;
    for (std::size_t index = 0; index != count; ++index)
        names.publish("table-" + std::to_string(2 * index));
    std::vector<std::string> wanted;
    for (const std::uint32_t index : random_numbers(4096, 0, count - 1))
        wanted.push_back("table-" + std::to_string(2 * index + (present ? 0 : 1)));
    std::optional<Background> publisher;
    if (busy) {
        publisher.emplace(SIGKILL, [&, name = std::string{"passing"}] {
            while (true) {
                names.publish(name);
                names.remove(name);
            }
        });
    }
    repeat(
        state, wanted.size(),
        [&] {
            for (const std::string& name : wanted) {
                if ((names.find(name) != nullptr) != present) std::abort();
            }
        },
        1);
}

/// `live` frames take turns. `holes` of 64 KiB lie before them.
template <Heap H>
void frames(State& state, H& heap, std::uint32_t least, std::uint32_t most, std::size_t live,
            std::size_t holes) {
    std::vector<void*> fence(2 * holes);
    for (void*& block : fence) block = heap.allocate(64_KiB);
    for (std::size_t index = 0; index != holes; ++index) heap.deallocate(fence[2 * index], 0);
    const std::vector<std::uint32_t> sizes = random_numbers(1024, least, most);
    std::vector<void*> blocks(live);
    for (void*& block : blocks) block = heap.allocate(most);
    repeat(
        state, sizes.size(),
        [&] {
            for (std::size_t turn = 0; const std::uint32_t size : sizes) {
                void*& block = blocks[turn++ & (live - 1)];
                heap.deallocate(block, 0);
                block = touch(heap.allocate(size));
            }
        },
        4);
}

void add_frames(const std::string& row, std::uint32_t least, std::uint32_t most, std::size_t live,
                std::size_t holes) {
    add(row + "/SharedArena", [=](State& state) {
        Region region = SharedArena::create_anonymous(roomy).make_region();
        frames(state, region, least, most, live, holes);
    });
    add(row + "/Boost", [=](State& state) {
        BoostSegment segment{2_GiB};
        frames(state, segment, least, most, live, holes);
    });
}

void through_allocator(State& state, bool held) {
    SharedArena arena = SharedArena::create_anonymous(roomy);
    Region region = arena.make_region();
    for (int index = 0; index != 2000; ++index) region.publish(std::to_string(index));
    SharedAllocator<char> allocator = region.allocator<char>();
    if (!held) region.release();
    std::array<SharedPointer<char>, 64> blocks;
    repeat(state, blocks.size(), [&] {
        for (auto& block : blocks) touch((block = allocator.allocate(64)).get());
        for (const auto& block : blocks) allocator.deallocate(block, 64);
    });
}

void reap_among_names(State& state, int names) {
    SharedArena arena = SharedArena::create_anonymous(roomy);
    for (int index = 0; index != names; ++index) arena.make_region().publish(std::to_string(index));
    while (state.KeepRunning()) {
        waitpid(start_process([&] {
                    const Region region = arena.make_region();
                    raise(SIGKILL);
                }),
                nullptr, 0);
        const Clock::time_point start = Clock::now();
        if (arena.reap() != 1) std::abort();
        count(state, 1, Clock::now() - start);
    }
}

/// With `churn`, a block is freed and taken again before each refusal.
void refusing(State& state, std::size_t capacity, bool churn) {
    Region region = SharedArena::create_anonymous({.capacity = capacity}).make_region();
    void* last = nullptr;
    while (void* block = region.try_allocate(256)) last = block;
    repeat(state, 1, [&] {
        if (churn) {
            region.deallocate(last);
            last = region.allocate(256);
        }
        if (region.try_allocate(256) != nullptr) std::abort();
    });
}

[[gnu::constructor]] void add_all() {
    for (const std::uint32_t count : {2000U, 16000U}) {
        for (const bool present : {true, false}) {
            for (const bool busy : {false, true}) {
                const std::string row = "find" + std::to_string(count) +
                                        (present ? "" : "-absent") + (busy ? "-busy" : "");
                add(row + "/SharedArena",
                    [=](State& state) { finding<ArenaNames>(state, count, present, busy); });
                add(row + "/Boost",
                    [=](State& state) { finding<BoostNames>(state, count, present, busy); });
            }
        }
    }
    add_frames("frame-6", 6'000'000, 6'000'000, 1, 0);
    add_frames("frame-200", 200'000'000, 200'000'000, 1, 0);
    add_frames("frame-holes", 6'000'000, 6'000'000, 8, 2000);
    add_frames("frame-mixed", 1'000'000, 8'000'000, 8, 2000);
    add("named/held", [](State& state) { through_allocator(state, true); });
    add("named/named", [](State& state) { through_allocator(state, false); });
    for (const int names : {400, 4000}) {
        benchmark::RegisterBenchmark(("reap-names/" + std::to_string(names) + " names").c_str(),
                                     reap_among_names, names)
            ->UseManualTime()
            ->Iterations(100);
    }
    for (const bool churn : {false, true}) {
        const std::string row = churn ? "refusal-churn" : "refusal";
        for (const std::size_t size : {256U, 2560U}) {
            benchmark::RegisterBenchmark((row + "/" + std::to_string(size) + " MiB").c_str(),
                                         refusing, size * 1_MiB, churn)
                ->UseManualTime()
                ->Iterations(20);
        }
    }
}

}  // namespace
}  // namespace varena::bench
