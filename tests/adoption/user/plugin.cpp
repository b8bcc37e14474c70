#include "plugin.hpp"

#include <atomic>

#include <varena/varena.hpp>

int sum_through_varena() {
    std::atomic<int> sum{0};
    varena::parallel_for(
        1, 101, [&](int index, varena::Scratch& scratch) { sum += *scratch.make<int>(index); });
    auto arena = varena::SharedArena::create_anonymous();
    varena::Region region = arena.make_region();
    region.publish("sum", region.make<int>(sum.load()));
    return *arena.find("sum").value().root<int>();
}
