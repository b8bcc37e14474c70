// Scratch in a pipeline, under vectors, and cold.

#include <varena/varena.hpp>

#include "shapes.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_uses() {
    add("pipeline/Scratch", pipeline<Scratch>);
    add_growing_vectors("ScratchVector", [](std::uint32_t count) {
        Scratch scratch;
        ScratchVector<int> ints{scratch};
        push(ints, count);
    });
    add_once("cold/Scratch", cold_blocks,
             [sizes = random_numbers(cold_blocks, 8, 256)](State& state) {
                 static Scratch scratch;
                 fill(scratch, sizes);
                 report_peak_resident(state);
             });
}

}  // namespace
}  // namespace varena::bench
