// Prints each frame's number and mean brightness. After a kill a line may come twice.

#include <numeric>

#include "pipeline.hpp"

using pipeline::Frame;

int main(int argc, char** argv) {
    return pipeline::run(
        argc, argv, [](const varena::SharedArena& arena, const std::stop_token& stop) {
            for (const varena::Message& job : pipeline::open_queue(arena, "checked").until(stop)) {
                const Frame& frame = *job.as<Frame>();
                const std::size_t sum =
                    std::accumulate(frame.pixels.begin(), frame.pixels.end(), std::size_t{0});
                // The line is out before the job is done.
                std::cout << frame.number << ' ' << sum / frame.pixels.size() << '\n' << std::flush;
            }
        });
}
