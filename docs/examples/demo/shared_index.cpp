#include "shared_index.hpp"

#include <csignal>

#include <fmt/core.h>

#include "processes.hpp"

namespace example {

using namespace varena::literals;

void share_index(const std::vector<WordCount>& words) {
    auto arena = varena::SharedArena::create_anonymous({.capacity = 64_GiB});
    varena::Region draft = arena.make_region();
    Index& index = *draft.make<Index>(draft.allocator());
    index.reserve(words.size());
    for (const WordCount& each : words) append(index, each.word, each.count);
    draft.publish("index", &index);
    const std::size_t published = arena.stats().used;
    fmt::print(stderr, "\nPublished the index in a shared arena: {:.2f} MiB at {}\n",
               mebibytes(published), static_cast<void*>(&index));
    await(start_self(reader_flag, arena));

    const pid_t writer = await(start_self(writer_flag, arena));
    fmt::print(stderr, "A writer is halfway through a new index: {:.2f} MiB in use. kill -9 {}\n",
               mebibytes(arena.stats().used), writer);
    kill(writer, SIGKILL);
    waitpid(writer, nullptr, 0);
    const std::size_t reaped = arena.reap();
    if (arena.stats().used != published || !arena.check().ok()) {
        throw std::runtime_error("the arena did not recover");
    }
    fmt::print(stderr, "Reaped {} dead process: {:.2f} MiB in use again, and the audit is clean\n",
               reaped, mebibytes(published));
    await(start_self(reader_flag, arena));
}

void read_index() {
    const varena::Region found =
        varena::SharedArena::from_fd(arena_descriptor).find("index").value();
    const Index& index = *found.root<Index>();
    std::uint64_t total = 0;
    for (const Entry& each : index) total += each.count;
    fmt::print(stderr, "Process {} reads it in place at {}: {} words, {} distinct", getpid(),
               found.root(), total, index.size());
    if (!index.empty()) fmt::print(stderr, ", most often \"{:.40}\"", index.front().word.c_str());
    fmt::print(stderr, "\n");
}

void write_index() {
    auto arena = varena::SharedArena::from_fd(arena_descriptor);
    const varena::Region found = arena.find("index").value();
    const Index& old = *found.root<Index>();
    varena::Region draft = arena.make_region();
    Index& index = *draft.make<Index>(draft.allocator());
    index.reserve(old.size());
    const auto copy = [&](std::size_t end) {
        for (std::size_t at = index.size(); at != end; ++at) {
            append(index, {old[at].word.data(), old[at].word.size()}, old[at].count + 1);
        }
    };
    copy(old.size() / 2);
    std::raise(SIGSTOP);  // So that the kill is sure to come in the middle.
    copy(old.size());
    draft.publish("index", &index);
}

}  // namespace example
