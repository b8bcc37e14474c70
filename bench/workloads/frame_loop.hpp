#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <random>
#include <span>
#include <vector>

#include <tbb/parallel_for.h>

#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/object_pool.hpp>
#include <varena/threading/scratch.hpp>

/// A particle step with a collision broad phase. It has memory of three lifetimes:
/// - a task's candidate lists are scratch;
/// - a particle's contacts are found in one frame and used in the next, in frame arenas;
/// - a spark lasts some frames, and any thread may end it, so it comes from a pool.
namespace example {

inline constexpr int field_size = 2048;
inline constexpr int reach = 16;

struct Body {
    int x, y, dx, dy;
    std::uint64_t heat = 0;

    friend bool operator==(const Body&, const Body&) = default;
};

struct Spark {
    std::size_t frames_left;
    std::uint64_t heat;
};

inline std::vector<Body> scatter(std::size_t count) {
    std::minstd_rand random{1};
    const auto below = [&](unsigned end) { return static_cast<int>(random() % end); };
    std::vector<Body> bodies(count);
    for (Body& body : bodies)
        body = {below(field_size), below(field_size), below(9) - 4, below(9) - 4};
    return bodies;
}

inline bool touch(const Body& a, const Body& b) {
    return &a != &b && std::abs(a.x - b.x) < reach && std::abs(a.y - b.y) < reach;
}

inline void bounce_and_move(Body& body, std::span<const std::uint32_t> contacts) {
    for (const std::uint32_t other : contacts) (other % 2 == 0 ? body.dx : body.dy) *= -1;
    body.x = (body.x + body.dx + field_size) % field_size;
    body.y = (body.y + body.dy + field_size) % field_size;
}

inline Spark spark_from(std::span<const std::uint32_t> contacts) {
    return {contacts.size(), std::accumulate(contacts.begin(), contacts.end(), std::uint64_t{0})};
}

class ArenaMemory {
public:
    using Temporary = varena::Scratch;

    explicit ArenaMemory(std::size_t bodies) : sparks_({.capacity = bodies}) {}

    std::span<std::uint32_t> make_list(std::size_t size) {
        return frames_.make_array<std::uint32_t>(size);
    }
    void drop(std::span<std::uint32_t> /*list*/) {}
    void next_frame() { frames_.next_frame(); }

    Spark* make_spark(const Spark& spark) { return sparks_.make(spark); }
    void drop(Spark* spark) { sparks_.destroy(spark); }

private:
    varena::FrameArenas frames_{{.frames_in_flight = 2}};
    varena::ObjectPool<Spark> sparks_;
};

template <class M>
concept FrameMemory = varena::Allocator<typename M::Temporary> && requires(M& memory, Spark spark) {
    memory.drop(memory.make_list(1));
    memory.drop(memory.make_spark(spark));
    memory.next_frame();
};

template <FrameMemory Memory>
class Simulation {
public:
    explicit Simulation(std::size_t count)
        : bodies_(scatter(count)), extras_(count), memory_(count) {}
    Simulation(const Simulation&) = delete;
    Simulation& operator=(const Simulation&) = delete;
    ~Simulation() {
        for (const Extras& each : extras_) {
            memory_.drop(each.contacts);
            memory_.drop(each.spark);
        }
    }

    void step() {
        memory_.next_frame();  // The last frame's contacts survive this call.
        tbb::parallel_for(std::size_t{0}, bodies_.size(), [&](std::size_t id) { advance(id); });

        // A counting sort into horizontal strips, with an empty one at each end.
        Strips starts{};
        for (const Body& body : bodies_) ++starts[strip_of(body)];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        const std::span<std::uint32_t> sorted = memory_.make_list(bodies_.size());
        for (std::uint32_t id = 0; id != bodies_.size(); ++id)
            sorted[--starts[strip_of(bodies_[id])]] = id;

        tbb::parallel_for(std::size_t{1}, starts.size() - 2, [&](std::size_t strip) {
            collide(strip,
                    sorted.subspan(starts[strip - 1], starts[strip + 2] - starts[strip - 1]));
        });
        memory_.drop(sorted);
    }

    [[nodiscard]] const std::vector<Body>& bodies() const { return bodies_; }

private:
    using Strips = std::array<std::size_t, field_size / reach + 3>;
    using Ids = varena::Vector<std::uint32_t, typename Memory::Temporary>;

    struct Extras {
        std::span<std::uint32_t> contacts;
        Spark* spark = nullptr;
    };

    static std::size_t strip_of(const Body& body) {
        return static_cast<std::size_t>(body.y / reach) + 1;
    }

    void advance(std::size_t id) {
        Extras& extras = extras_[id];
        bounce_and_move(bodies_[id], extras.contacts);
        memory_.drop(std::exchange(extras.contacts, {}));
        if (extras.spark != nullptr && --extras.spark->frames_left == 0) {
            bodies_[id].heat += extras.spark->heat;
            memory_.drop(std::exchange(extras.spark, nullptr));
        }
    }

    /// `near` has the bodies of the strip and of its two neighbours.
    void collide(std::size_t strip, std::span<const std::uint32_t> near) {
        typename Memory::Temporary scratch;
        Ids by_x{scratch};
        by_x.append(near);
        std::ranges::sort(by_x, {}, [&](std::uint32_t id) { return bodies_[id].x; });

        const std::uint32_t* window = by_x.begin();
        for (const std::uint32_t id : by_x) {
            const Body& body = bodies_[id];
            if (strip_of(body) != strip) continue;
            while (bodies_[*window].x <= body.x - reach) ++window;
            Ids found{scratch};
            for (const auto* other = window;
                 other != by_x.end() && bodies_[*other].x < body.x + reach; ++other) {
                if (touch(body, bodies_[*other])) found.push_back(*other);
            }
            if (found.empty()) continue;
            Extras& extras = extras_[id];
            extras.contacts = memory_.make_list(found.size());
            std::ranges::copy(found, extras.contacts.begin());
            if (extras.spark == nullptr) extras.spark = memory_.make_spark(spark_from(found));
        }
    }

    std::vector<Body> bodies_;
    std::vector<Extras> extras_;
    Memory memory_;
};

}  // namespace example
