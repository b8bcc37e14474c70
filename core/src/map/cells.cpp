#include "cells.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include <varena/core/detail/text.hpp>
#include <varena/core/literals.hpp>

namespace varena::detail {
namespace {

constexpr std::size_t fold_from = 16;

// The dead are never hidden, and memory in use outranks free memory however little there is.
std::pair<int, std::size_t> weight_of(MapState state, std::size_t bytes) noexcept {
    if (state == MapState::orphaned) return {2, bytes};
    return {state == MapState::reserved || state == MapState::idle ? 0 : 1, bytes};
}

bool try_cut(const MemoryMap& map, std::size_t most, MapGrid& grid) {
    std::pair<int, std::size_t> heaviest;
    for (const MemoryMap::Span& span : map.spans) {
        if (span.state == MapState::reserved && span.size / fold_from >= grid.cell_size) {
            grid.cells.push_back({span.begin, span.size, 0, &span, 1, true});
            continue;
        }
        const double density = static_cast<double>(span.used) / static_cast<double>(span.size);
        for (std::size_t done = 0; done < span.size && grid.cells.size() <= most;) {
            if (grid.cells.empty() || grid.cells.back().size >= grid.cell_size) {
                grid.cells.push_back({.begin = span.begin + done});
                heaviest = {};
            }
            MapCell& cell = grid.cells.back();
            const std::size_t part = std::min(span.size - done, grid.cell_size - cell.size);
            if (weight_of(span.state, part) > heaviest) {
                heaviest = weight_of(span.state, part);
                cell.main = &span;
            }
            cell.size += part;
            cell.used += static_cast<std::size_t>(density * static_cast<double>(part));
            ++cell.spans;
            done += part;
        }
    }
    return grid.cells.size() <= most;
}

}  // namespace

MapGrid cut_into_cells(const MemoryMap& map, std::size_t most) {
    // Finer than the smallest span, a cell could only guess where within it the blocks are.
    std::size_t finest = 64_KiB;
    for (const MemoryMap::Span& span : map.spans) finest = std::min(finest, span.size);
    MapGrid grid{std::bit_floor(std::max(finest, 4_KiB)), {}};
    while (!try_cut(map, most, grid)) grid = {grid.cell_size * 2, {}};
    return grid;
}

std::string summary_of(const Stats& stats) {
    return format_size(stats.used) + " used, " + format_size(stats.peak) + " at the peak, " +
           format_size(stats.committed) + " committed, " + format_size(stats.reserved) +
           " reserved";
}

}  // namespace varena::detail
