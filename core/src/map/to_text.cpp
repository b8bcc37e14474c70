#include <iomanip>
#include <sstream>

#include <varena/core/detail/text.hpp>

#include "cells.hpp"

namespace varena {

std::string to_text(const MemoryMap& map) {
    using detail::format_size;
    constexpr std::size_t columns = 64;
    constexpr std::size_t most_owners = 20;
    const detail::MapGrid grid = detail::cut_into_cells(map, 8 * columns);

    std::ostringstream out;
    out << detail::printable(map.title) << ": " << detail::summary_of(map.stats) << '\n';
    out << "Each mark is " << format_size(grid.cell_size) << ':';
    for (const detail::StateLook& look : detail::state_looks) {
        out << "  " << look.glyph << ' ' << look.name;
    }
    out << "  ~ a long reserved stretch";
    for (std::size_t index = 0; index != grid.cells.size(); ++index) {
        const detail::MapCell& cell = grid.cells[index];
        out << (index % columns == 0 ? "\n  " : "")
            << (cell.folded ? '~' : detail::look_of(cell.main->state).glyph);
    }
    out << '\n';
    for (const MemoryMap::SizeClass& each : map.size_classes) {
        out << std::setw(8) << each.block_size << " B blocks: " << each.live << " of "
            << each.capacity << " live (" << detail::percent(each.live, each.capacity) << "%)\n";
    }
    for (std::size_t index = 0; index != std::min(map.owners.size(), most_owners); ++index) {
        const MemoryMap::Owner& owner = map.owners[index];
        out << std::setw(10) << format_size(owner.bytes) << " in " << owner.blocks
            << " blocks: " << detail::printable(owner.name) << '\n';
    }
    if (map.owners.size() > most_owners) {
        out << "  and " << map.owners.size() - most_owners << " more owners\n";
    }
    return out.str();
}

}  // namespace varena
