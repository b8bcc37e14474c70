// Scratch in every shape.

#include <varena/varena.hpp>

#include "shapes.hpp"

namespace varena::bench {
namespace {

constinit ArenaService own_service;

/// Compiles to the same as a local `Scratch scratch{own_service}`.
struct OnOwnService : Scratch {
    OnOwnService() noexcept : Scratch{own_service} {}
};

[[gnu::constructor]] void add_all() {
    add_shapes<Scratch>("Scratch");
    add_shapes_of_four<Scratch>("Scratch");
    add_shape<OnOwnService>("nested-own/Scratch", {12, 320, 1, 1});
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
