#pragma once

#include <array>
#include <cstddef>
#include <string>
#include <vector>

#include <varena/core/memory_map.hpp>

namespace varena::detail {

/// One square of a drawn map.
struct MapCell {
    std::uint64_t begin = 0;
    std::size_t size = 0;
    std::size_t used = 0;
    const MemoryMap::Span* main = nullptr;  ///< The span that gives it its colour.
    std::size_t spans = 0;
    bool folded = false;  ///< A long stretch of reserved space, drawn as one cell.
};

struct MapGrid {
    std::size_t cell_size;
    std::vector<MapCell> cells;
};

/// Cuts the map into at most `most` cells of the smallest size that allows it.
MapGrid cut_into_cells(const MemoryMap& map, std::size_t most);

struct StateLook {
    const char* name;
    const char* colour;
    char glyph;
};

/// In the order of `MapState`.
inline constexpr std::array<StateLook, 6> state_looks{{{"reserved only", "#eceff1", '.'},
                                                       {"free, committed", "#b0bec5", '-'},
                                                       {"metadata", "#455a64", 'm'},
                                                       {"small blocks", "#1e88e5", 's'},
                                                       {"large blocks", "#43a047", 'L'},
                                                       {"held by the dead", "#d81b1b", 'X'}}};

inline const StateLook& look_of(MapState state) {
    return state_looks.at(static_cast<std::size_t>(state));
}

/// As in "1 MiB used, 2 MiB at the peak, 4 MiB committed, 1 GiB reserved".
std::string summary_of(const Stats& stats);

inline std::size_t percent(std::size_t part, std::size_t whole) noexcept {
    if (whole == 0) return 0;
    return static_cast<std::size_t>(100.0 * static_cast<double>(part) / static_cast<double>(whole));
}

}  // namespace varena::detail
