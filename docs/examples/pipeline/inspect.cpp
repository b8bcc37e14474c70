// A stage that only reads frames forwards them with no copy. It drops those that are all black.

#include <algorithm>

#include "pipeline.hpp"

using pipeline::Frame;

int main(int argc, char** argv) {
    return pipeline::run(argc, argv,
                         [](const varena::SharedArena& arena, const std::stop_token& stop) {
                             varena::SharedQueue bright = pipeline::open_queue(arena, "bright");
                             varena::SharedQueue checked = pipeline::open_queue(arena, "checked");
                             for (varena::Message& job : bright.until(stop)) {
                                 if (std::ranges::max(job.as<Frame>()->pixels) == 0) continue;
                                 if (!checked.send(std::move(job), stop))
                                     break;  // The job goes back to its place.
                             }
                             if (pipeline::is_all_done(bright)) checked.close();
                         });
}
