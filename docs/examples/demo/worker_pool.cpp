#include "worker_pool.hpp"

#include <csignal>
#include <set>
#include <thread>

#include <fmt/core.h>

#include <varena/threading/scratch.hpp>
#include <varena/threading/shared_queue.hpp>

#include "processes.hpp"

namespace example {
namespace {

using namespace varena::literals;

/// The root of the region that a worker sends back.
struct Result {
    std::string_view path() const { return {file.word.data(), file.word.size()}; }

    Entry file;  // Its path, and the attempt that counted it.
    Index words;
};

}  // namespace

void work(bool doomed) {
    auto arena = varena::SharedArena::from_fd(arena_descriptor);
    auto jobs = varena::SharedQueue::open(arena, "files");
    auto results = varena::SharedQueue::open(arena, "results");
    for (const varena::Message& job : jobs) {
        const std::string_view path{job.as<char>(), job.bytes().size()};
        WordTable<varena::Scratch> table;
        const std::vector<WordCount> words =
            table.add_file(path) ? std::vector<WordCount>{} : table.ranked();

        varena::Region region = arena.make_region();
        auto* result = region.make<Result>(
            Entry{{path.data(), path.size(), region.allocator()}, job.attempts()},
            Index{region.allocator()});
        const auto copy = [&](std::size_t end) {
            for (std::size_t at = result->words.size(); at != end; ++at)
                append(result->words, words[at].word, words[at].count);
        };
        copy(words.size() / 2);
        if (doomed) std::raise(SIGSTOP);  // So that the kill is sure to come in the middle.
        copy(words.size());
        results.send(region, result);
    }
}

void count_in_workers(const std::vector<Path>& files, const std::vector<WordCount>& expected) {
    if (files.empty()) return;
    auto arena = varena::SharedArena::create_anonymous({.capacity = 64_GiB});
    auto jobs = varena::SharedQueue::open_or_create(arena, "files", {.capacity = files.size()});
    auto results = varena::SharedQueue::open_or_create(arena, "results", {.capacity = 64});
    for (const Path& file : files) jobs.send_copy(std::as_bytes(std::span{file.native()}));
    jobs.close();

    const pid_t doomed = await(start_self(doomed_worker_flag, arena));
    const std::array workers{start_self(worker_flag, arena), start_self(worker_flag, arena)};
    fmt::print(stderr,
               "\nQueued {} files for three workers. One is in the middle of a file: kill -9 {}\n",
               files.size(), doomed);
    kill(doomed, SIGKILL);
    waitpid(doomed, nullptr, 0);
    const std::jthread closer([&] {
        for (const pid_t worker : workers) waitpid(worker, nullptr, 0);
        results.close();
    });

    WordTable<varena::Scratch> total;
    // A job runs at least once, so its result may come twice.
    std::set<std::string, std::less<>> counted;
    for (const varena::Message& message : results) {
        const Result& result = *message.as<Result>();
        if (!counted.emplace(result.path()).second) continue;
        if (result.file.count > 1)
            fmt::print(stderr, "Another worker took over {}\n", result.path());
        for (const Entry& each : result.words)
            total.add({each.word.data(), each.word.size()}, each.count);
    }
    const auto same = [](const WordCount& a, const WordCount& b) {
        return a.word == b.word && a.count == b.count;
    };
    if (counted.size() != files.size() || !std::ranges::equal(total.ranked(), expected, same)) {
        throw std::runtime_error("the workers' counts differ; did a file change meanwhile?");
    }
    fmt::print(stderr, "The workers arrived at the same counts\n");
}

}  // namespace example
