#pragma once

#include <cmath>
#include <memory>

#include <tbb/parallel_pipeline.h>

#include "work.hpp"

/// The shapes in which programs use temporary memory. A `Scope` is a `Scratch`, or what does its
/// job with malloc: it frees its blocks when it ends.
namespace varena::bench {

template <class S>
concept Scope = std::default_initializable<S> && requires(S& scope, std::size_t size) {
    { scope.allocate(size) } -> std::same_as<void*>;
};

struct Shape {
    std::size_t depth = 1;
    std::size_t largest = 320;
    std::size_t least = largest / 4;  ///< The sizes between are spread evenly over the doublings.
    std::size_t open = 1;             ///< On each thread.
    std::size_t threads = 1;

    [[nodiscard]] std::vector<std::uint32_t> sizes(std::size_t count, unsigned seed) const {
        constexpr std::uint32_t steps = 1'000'000;
        const double span = static_cast<double>(largest) / static_cast<double>(least);
        std::vector<std::uint32_t> all = random_numbers(count, 0, steps, seed);
        for (std::uint32_t& each : all)
            each = static_cast<std::uint32_t>(static_cast<double>(least) *
                                              std::pow(span, 1.0 * each / steps));
        return all;
    }
};

template <Scope S>
[[gnu::noinline]] void descend(const std::uint32_t* sizes, std::size_t depth) {
    S scope;
    touch(scope.allocate(*sizes));
    if (depth > 1) descend<S>(sizes + 1, depth - 1);
}

/// One thread's open scopes. Each step ends the oldest, opens another, and nests more below that.
template <Scope S>
class Scopes {
public:
    static constexpr std::size_t size_count = 4096;

    Scopes(const Shape& shape, unsigned seed)
        : depth_(shape.depth), sizes_(shape.sizes(size_count, seed)), open_(shape.open) {
        for (std::size_t at = 0; at != open_.size(); ++at) {
            touch(open_[at].allocate(sizes_[at % size_count]));
        }
    }

    /// Uses each size once.
    [[gnu::noinline]] void pass() {
        S* const first = open_.data();
        S* const end = first + open_.size();
        S* oldest = first + oldest_;
        const std::size_t depth = depth_;
        const std::uint32_t* size = sizes_.data();
        for (const std::uint32_t* last = size + size_count / depth * depth; size != last;
             size += depth) {
            std::destroy_at(oldest);
            touch(std::construct_at(oldest)->allocate(*size));
            if (depth > 1) descend<S>(size + 1, depth - 1);
            if (++oldest == end) oldest = first;
        }
        oldest_ = static_cast<std::size_t>(oldest - first);
    }

    [[nodiscard]] std::size_t scopes_per_pass() const { return size_count / depth_ * depth_; }

private:
    std::size_t depth_;
    std::vector<std::uint32_t> sizes_;
    std::vector<S> open_;
    std::size_t oldest_ = 0;
};

template <Scope S>
void add_shape(const std::string& name, const Shape& shape) {
    add_single(name, [=](State& state) {
        using namespace std::chrono_literals;
        Race::repeat(state, Race::threads, shape.threads, 0, [&](std::size_t index, Race& race) {
            Scopes<S> scopes{shape, static_cast<unsigned>(index) + 1};
            const auto pass = [&] {
                scopes.pass();
                return scopes.scopes_per_pass();
            };
            repeat_for(10ms, pass);
            race.time_for(25ms, pass);
        });
        report_peak_resident(state);
    });
}

/// Is opened in one function and used in another, which cannot know that it is new.
template <Scope S>
struct Passed : S {
    [[gnu::noinline]] void* allocate(std::size_t size) { return S::allocate(size); }
};

/// One thread opens scopes, and another ends them, in batches that go round a ring.
template <Scope S>
void ended_elsewhere(State& state) {
    constexpr std::size_t batch = 256;
    constexpr std::size_t batches = 2000;
    const std::vector<std::uint32_t> sizes = Shape{.largest = 1_KiB}.sizes(batch, 1);
    std::array<std::vector<S>, 8> ring;
    std::array<std::atomic<std::size_t>, 2> done{};
    Race::repeat(state, Race::threads, 2, batch * batches, [&](std::size_t index, Race& race) {
        const auto work = [&] {
            for (std::size_t left = batches; left != 0; --left) {
                const std::size_t turn = done[index];
                while (turn == done[1 - index] + (index == 0 ? ring.size() : 0))
                    std::this_thread::yield();
                std::vector<S>& scopes = ring[turn % ring.size()];
                if (index == 1) scopes.clear();
                while (index == 0 && scopes.size() != batch) {
                    const std::size_t size = sizes[scopes.size()];
                    touch(scopes.emplace_back().allocate(size));
                }
                done[index] = turn + 1;
            }
        };
        work();
        race.time(work);
    });
    report_peak_resident(state);
}

template <Scope S>
void add_shapes(const std::string& contestant) {
    add_shape<S>("nested4/" + contestant, {.depth = 4});
    add_shape<Passed<S>>("nested4-passed/" + contestant, {.depth = 4});
    add_shape<S>("nested32/" + contestant, {.depth = 32});
    add_shape<Passed<S>>("nested32-passed/" + contestant, {.depth = 32});
    add_shape<S>("nested256/" + contestant, {.depth = 256});
    add_shape<S>("large/" + contestant, {.largest = 16_MiB, .least = 128_KiB});
    add_shape<S>("large-nested/" + contestant,
                 {.depth = 4, .largest = 1_MiB, .least = 128_KiB, .threads = 2});
    add_shape<S>("open/" + contestant, {.largest = 480, .open = 20'000});
    add_shape<S>("open-wide/" + contestant,
                 {.largest = 16_KiB, .least = 64, .open = 1000, .threads = 2});
    add_single("elsewhere/" + contestant, ended_elsewhere<S>);
}

/// Takes four growing buffers where `S` would take one.
template <Scope S>
struct FourBuffers {
    void* allocate(std::size_t size) {
        for (const std::size_t smaller : {size / 8, size / 4, size / 2})
            touch(scope.allocate(smaller));
        return scope.allocate(size);
    }

    S scope;
};

template <Scope S>
void add_shapes_of_four(const std::string& contestant) {
    add_shape<FourBuffers<S>>("nested-four/" + contestant, {.depth = 4, .largest = 128_KiB});
    add_shape<FourBuffers<S>>("open-four/" + contestant, {.largest = 480, .open = 20'000});
}

/// Three stages, each of which adds a buffer to the token's scope and reads the last one.
template <Scope S>
    requires std::move_constructible<S>
void pipeline(State& state) {
    struct Token {
        S scope;
        const char* buffer = nullptr;
        const std::uint32_t* sizes = nullptr;

        void add_buffer() {
            if (buffer != nullptr && *buffer != 1) std::abort();
            buffer = static_cast<char*>(touch(scope.allocate(*sizes++)));
        }
    };
    constexpr std::size_t tokens = 20'000;
    const std::vector<std::uint32_t> sizes = random_numbers(tokens + 3, 32, 1024);
    const auto run = [&] {
        std::size_t started = 0;
        const auto first = [&](tbb::flow_control& flow) {
            Token token;
            if (started == tokens) flow.stop();
            token.sizes = &sizes[started++];
            token.add_buffer();
            return token;
        };
        const auto middle = [](Token token) {
            token.add_buffer();
            return token;
        };
        const auto last = [](Token token) { token.add_buffer(); };
        using Mode = tbb::filter_mode;
        tbb::parallel_pipeline(64, tbb::make_filter<void, Token>(Mode::serial_in_order, first) &
                                       tbb::make_filter<Token, Token>(Mode::parallel, middle) &
                                       tbb::make_filter<Token, void>(Mode::serial_in_order, last));
    };
    repeat(state, tokens, run, 2);
    report_peak_resident(state);
}

/// `grow(count)` pushes that many ints to a new vector. The counts vary by a tenth.
template <std::invocable<std::uint32_t> Grow>
void add_growing_vectors(const std::string& contestant, Grow grow) {
    for (const std::uint32_t kilobytes : {1U, 400U, 1000U, 100'000U}) {
        add("vector" + std::to_string(kilobytes) + "/" + contestant, [=](State& state) {
            const std::uint32_t most = kilobytes * 250;
            const std::vector<std::uint32_t> counts =
                random_numbers(std::max(2U, 4000 / kilobytes), most - most / 10, most);
            repeat(state, counts.size(), [&] { std::ranges::for_each(counts, grow); }, 1);
        });
    }
}

}  // namespace varena::bench
