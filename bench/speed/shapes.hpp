#pragma once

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
    std::size_t depth;
    std::size_t largest;  ///< Buffers have from a quarter of this to all of it.
    std::size_t open;     ///< Over all threads.
    std::size_t threads;

    [[nodiscard]] std::size_t open_per_thread() const { return (open + threads - 1) / threads; }
    [[nodiscard]] std::size_t most_held() const {
        return threads * (open_per_thread() + depth - 1) * largest;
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
        : depth_(shape.depth),
          sizes_(random_numbers(size_count, static_cast<std::uint32_t>(shape.largest / 4),
                                static_cast<std::uint32_t>(shape.largest), seed)),
          open_(shape.open_per_thread()) {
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

/// The grid's cells are named by their shapes, and the report reads the axes from those names.
template <Scope S>
void add_shapes(const std::string& contestant) {
    for (const std::size_t depth : {4U, 12U, 32U}) {
        add_shape<S>("nested" + std::to_string(depth) + "/" + contestant, {depth, 320, 1, 1});
    }
    add_shape<Passed<S>>("nested-passed/" + contestant, {12, 320, 1, 1});
    add_shape<S>("open/" + contestant, {1, 480, 20'000, 1});
    add_shape<S>("open-small/" + contestant, {1, 128, 100'000, 1});
    for (const std::size_t depth : {1U, 4U, 32U, 256U}) {
        for (const std::size_t largest : {std::size_t{64}, 1_KiB, 16_KiB, 128_KiB, 1_MiB, 16_MiB}) {
            for (const std::size_t open : {1U, 1000U, 100'000U}) {
                for (const std::size_t threads : {1U, 2U, 8U}) {
                    const Shape shape{depth, largest, open, threads};
                    std::string name = "cell";
                    for (const std::size_t each : {depth, largest, open, threads}) {
                        name += "-" + std::to_string(each);
                    }
                    if (shape.most_held() <= 1_GiB)
                        add_shape<S>(name.append("/").append(contestant), shape);
                }
            }
        }
    }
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
    add_shape<FourBuffers<S>>("nested-four/" + contestant, {4, 128_KiB, 1, 1});
    add_shape<FourBuffers<S>>("open-four/" + contestant, {1, 480, 20'000, 1});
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
