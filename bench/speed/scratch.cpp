// Scratch in every shape.

#include <varena/threading/scratch.hpp>

#include "shapes.hpp"

namespace varena::bench {
namespace {

[[gnu::constructor]] void add_all() {
    add_shapes<Scratch>("Scratch");
    add_shapes_of_four<Scratch>("Scratch");
}

}  // namespace
}  // namespace varena::bench
