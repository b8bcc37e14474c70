#pragma once

#include <rapidjson/document.h>

#include "frame_loop.hpp"
#include "harness.hpp"
#include "word_count.hpp"

/// Whole programs: the demo's word index, the frame loop, and parsing JSON in parallel.
namespace varena::bench {

template <Allocator Memory>
void words(State& state) {
    const auto ignore = [](const example::Path&, std::error_code) {};
    const std::vector<example::Path> files = example::list_files("/usr/include/c++/12", ignore);
    if (files.empty()) return state.SkipWithError("GCC 12's headers are not there");
    repeat(
        state, files.size(),
        [&] { benchmark::DoNotOptimize(example::count_words<Memory>(files, ignore)); }, 1);
    report_peak_resident(state);
}

template <example::FrameMemory Memory>
void particles(State& state) {
    example::Simulation<Memory> simulation{20'000};
    repeat(state, simulation.bodies().size(), [&] { simulation.step(); }, 4);
    report_peak_resident(state);
}

/// `parse(text)` returns the number of records in a document of 10 to 60.
template <std::invocable<const char*> Parse>
void json(State& state, Parse parse) {
    const std::vector<std::uint32_t> lengths = random_numbers(500, 10, 60);
    std::vector<std::string> texts;
    for (const std::uint32_t length : lengths) {
        std::string& text = texts.emplace_back("[");
        for (std::uint32_t record = 0; record != length; ++record) {
            const std::string id = std::to_string(record * length);
            text.append(R"({"id":)")
                .append(id)
                .append(R"(,"title":"the title of record number )")
                .append(id);
            text += R"(","tags":["red","large"],"at":{"x":1.5,"y":[2,3]}},)";
        }
        text.back() = ']';
    }
    const auto task = [&](std::size_t index) {
        if (parse(texts[index].c_str()) != lengths[index]) std::abort();
    };
    repeat(state, texts.size(), [&] { tbb::parallel_for(std::size_t{0}, texts.size(), task); }, 4);
    report_peak_resident(state);
}

}  // namespace varena::bench
