// Runs the frame loop on oneTBB, and checks it against a plain serial version.

#include "frame_loop.hpp"

#include <iostream>

namespace {

using namespace example;

std::vector<Body> simulate_plainly(std::size_t count, int frames) {
    std::vector<Body> bodies = scatter(count);
    std::vector<std::vector<std::uint32_t>> contacts(count);
    std::vector<Spark> sparks(count);
    for (int frame = 0; frame != frames; ++frame) {
        for (std::size_t id = 0; id != count; ++id) {
            bounce_and_move(bodies[id], contacts[id]);
            Spark& spark = sparks[id];
            if (spark.frames_left == 1) bodies[id].heat += spark.heat;
            if (spark.frames_left != 0) --spark.frames_left;
        }
        for (std::size_t id = 0; id != count; ++id) {
            contacts[id].clear();
            for (std::uint32_t other = 0; other != count; ++other) {
                if (touch(bodies[id], bodies[other])) contacts[id].push_back(other);
            }
            if (sparks[id].frames_left == 0) sparks[id] = spark_from(contacts[id]);
        }
    }
    return bodies;
}

}  // namespace

int main() try {
    constexpr std::size_t count = 4000;
    constexpr int frames = 20;
    Simulation<ArenaMemory> simulation{count};
    for (int frame = 0; frame != frames; ++frame) simulation.step();

    const auto warm = std::ranges::count_if(simulation.bodies(), &Body::heat);
    const bool same = simulation.bodies() == simulate_plainly(count, frames);
    std::cout << warm << " of " << count << " particles collided; the serial version "
              << (same ? "agrees\n" : "disagrees\n");
    return same && warm != 0 ? 0 : 1;
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
