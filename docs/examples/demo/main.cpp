// Counts the words under a directory. Standard output gets only the top 20.

#include <atomic>
#include <chrono>
#include <iostream>

#include <CLI/CLI.hpp>
#include <fmt/core.h>

#include <varena/threading/scratch.hpp>

#include "malloc.hpp"
#include "shared_index.hpp"
#include "worker_pool.hpp"

namespace example {
namespace {

void report_unreadable(const Path& path, std::error_code error) {
    fmt::print(stderr, "Skipped {}: {}\n", path.string(), error.message());
}

template <varena::Allocator Memory>
double milliseconds_on(const std::vector<Path>& files) {
    const auto start = std::chrono::steady_clock::now();
    count_words<Memory>(files, [](const Path&, std::error_code) {});
    return std::chrono::duration<double, std::milli>{std::chrono::steady_clock::now() - start}
        .count();
}

void run(const Path& root) {
    std::error_code problem;
    const std::filesystem::directory_iterator probe{root, problem};
    if (problem) throw std::system_error(problem, "cannot read the directory " + root.string());

    const std::vector<Path> files = list_files(root, report_unreadable);
    fmt::print(stderr, "Counting the words in {} files under {}\n", files.size(), root.string());
    std::atomic<std::size_t> done{0};
    const std::size_t step = std::max<std::size_t>(files.size() / 4, 100);
    const std::vector<WordCount> words =
        count_words<varena::Scratch>(files, [&](const Path& path, std::error_code error) {
            if (error) report_unreadable(path, error);
            if (const std::size_t count = ++done; count % step == 0) {
                fmt::print(stderr, "  {} of {}\n", count, files.size());
            }
        });
    for (const WordCount& each : std::span{words}.first(std::min<std::size_t>(words.size(), 20))) {
        std::cout << each.count << ' ' << each.word << '\n';
    }
    if (!std::cout.flush()) throw std::runtime_error("cannot write to standard output");

    // Both timed passes find the files in the page cache.
    const double on_malloc = milliseconds_on<Malloc>(files);
    const double on_scratch = milliseconds_on<varena::Scratch>(files);
    fmt::print(stderr, "\nTime: {:.1f} ms on scratch, {:.1f} ms on malloc\n", on_scratch,
               on_malloc);
    varena::ArenaService& service = varena::default_service();
    const varena::Stats stats = service.stats();
    fmt::print(stderr, "Scratch memory: {:.1f} MiB at the peak, {} bytes in use now; ",
               mebibytes(stats.peak), stats.used);
    fmt::print(stderr, "trim() returned {:.1f} MiB\n", mebibytes(service.trim()));

    share_index(words);
    count_in_workers(files, words);
}

}  // namespace
}  // namespace example

int main(int count, char** arguments) try {
    CLI::App app{"Counts the words under a directory, and shares the index between processes."};
    std::string root = "/usr/include/c++";
    app.add_option("DIR", root, "The directory to read")->capture_default_str();
    const CLI::Option* reader = app.add_flag(example::reader_flag)->group("");
    const CLI::Option* writer = app.add_flag(example::writer_flag)->group("");
    const CLI::Option* worker = app.add_flag(example::worker_flag)->group("");
    const CLI::Option* doomed = app.add_flag(example::doomed_worker_flag)->group("");
    try {
        app.parse(count, arguments);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? 0 : 2;
    }
    if (*reader) {
        example::read_index();
    } else if (*writer) {
        example::write_index();
    } else if (*worker || *doomed) {
        example::work(!doomed->empty());
    } else {
        example::run(root);
    }
    return 0;
} catch (const std::exception& error) {
    std::cerr << "varena-demo: " << error.what() << '\n';
    return 1;
}
