// A stage that changes frames writes new ones, so that its input is whole if it has to run again.
// If it is killed just after a send, that frame is sent twice.

#include <algorithm>

#include "pipeline.hpp"

using pipeline::Frame;

int main(int argc, char** argv) {
    return pipeline::run(argc, argv, [](varena::SharedArena arena, const std::stop_token& stop) {
        varena::SharedQueue raw = pipeline::open_queue(arena, "raw");
        varena::SharedQueue bright = pipeline::open_queue(arena, "bright");
        for (const varena::Message& job : raw.until(stop)) {
            const Frame& frame = *job.as<Frame>();
            auto* result = static_cast<Frame*>(bright.allocate(sizeof(Frame), stop));
            if (result == nullptr) break;  // The job goes back to its place.
            result->number = frame.number;
            std::ranges::transform(frame.pixels, result->pixels.begin(), [](std::uint8_t pixel) {
                return static_cast<std::uint8_t>(std::min(2 * pixel, 255));
            });
            if (bright.send(result, sizeof(Frame), stop)) continue;
            arena.deallocate(result);
            break;
        }
        if (pipeline::is_all_done(raw)) bright.close();
    });
}
