// create, reap, requeue, trim and rm.

#include <fmt/core.h>

#include <varena/core/detail/text.hpp>
#include <varena/threading/shared_queue.hpp>

#include "commands.hpp"
#include "output.hpp"
#include "shared/format/header.hpp"
#include "shared/protocol/blocks.hpp"
#include "shared/protocol/name_index.hpp"
#include "shared/protocol/participants.hpp"
#include "shared/protocol/upgrade.hpp"

namespace varena::cli {

using namespace detail::shared;
using detail::format_size;

namespace {

SharedArena open_arena(const std::string& name) {
    return is_path(name) ? SharedArena::open_at(name) : SharedArena::open(name);
}

}  // namespace

void create(const std::string& name, const SharedArenaOptions& options) {
    const Stats stats =
        (is_path(name) ? SharedArena::create_at(name, options) : SharedArena::create(name, options))
            .stats();
    fmt::print("Created {} with a capacity of {}\n", quote(name), format_size(stats.reserved));
}

void reap(const std::string& name) {
    // Attaching would reap too, but would not tell how much, and needs a free participant slot.
    const Image image{open_file(name, true), true};
    upgrade(image);
    const std::size_t before = live_bytes(image);
    NameIndex names{image};
    const std::size_t reaped = reap_participants(image, names, [](std::size_t /*dead*/) {});
    try {
        SharedArena::from_fd(image.file().fd()).reap();
    } catch (const OutOfMemory&) {
        fmt::print("The channels were left as they are, since every seat is taken\n");
    }
    const std::size_t freed = before - std::min(before, live_bytes(image));
    fmt::print("Reaped {}, which freed {}\n", count_of(reaped, "dead participant"),
               format_size(freed));
}

void requeue(const std::string& name, const std::string& queue_name) {
    const SharedArena arena = open_arena(name);
    std::optional<SharedQueue> queue;
    try {
        queue = SharedQueue::open(arena, queue_name);
    } catch (const std::system_error& error) {
        throw Failure(fmt::format("{}\n`varena stat` lists an arena's queues.", error.what()));
    }
    // Only those that are there now, since workers may set them aside again meanwhile.
    std::size_t count = 0;
    for (const std::size_t most = queue->failed(); count != most; ++count) {
        std::optional<Message> message = queue->try_receive_failed();
        if (!message) break;
        message->retry();
    }
    fmt::print("Put {} back into {}\n", count_of(count, "message"), quote(queue_name));
}

void trim(const std::string& name) {
    fmt::print("Returned {} to the system\n", format_size(open_arena(name).trim()));
}

void remove(const std::string& name, bool force) {
    const detail::os::SharedFile file = open_file(name, true);
    expect_arena(file);
    if (!force && is_in_use(file)) {
        throw Failure(
            fmt::format("varena: {} is in use\n`varena stat` shows by whom. --force "
                        "removes the name anyway, and lets them go on.",
                        quote(name)));
    }
    unlink(file, checked_name(name));
    fmt::print("Removed {}\n", quote(name));
}

}  // namespace varena::cli
