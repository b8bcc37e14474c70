// Writes 300 frames straight into the arena, or fewer if it is stopped.

#include "pipeline.hpp"

using pipeline::Frame;

int main(int argc, char** argv) {
    return pipeline::run(argc, argv, [](varena::SharedArena arena, const std::stop_token& stop) {
        varena::SharedQueue raw = pipeline::open_queue(arena, "raw");
        for (std::uint64_t number = 0; number != 300; ++number) {
            std::this_thread::sleep_for(std::chrono::milliseconds{2});  // The exposure.
            auto* frame = static_cast<Frame*>(raw.allocate(sizeof(Frame), stop));
            if (frame == nullptr) break;
            frame->number = number;
            frame->pixels.fill(static_cast<std::uint8_t>(number % 100));
            if (raw.send(frame, sizeof(Frame), stop)) continue;
            arena.deallocate(frame);
            break;
        }
        raw.close();  // A producer that is to be started again would leave it open.
    });
}
