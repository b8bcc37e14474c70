#include <algorithm>
#include <map>
#include <sstream>

#include <varena/core/detail/text.hpp>

#include "cells.hpp"

namespace varena {
namespace {

using detail::format_size;
using detail::percent;

// These three bound the page: a cell is at most about 200 bytes and a label.
constexpr std::size_t most_cells = 3072;
constexpr std::size_t most_rows = 200;
constexpr std::size_t longest_label = 320;

// None is the colour of a state.
constexpr std::array owner_colours{"#3949ab", "#00897b", "#fb8c00", "#8e24aa", "#26c6da",
                                   "#c0a000", "#ec6ba0", "#6d4c41", "#9ccc65", "#b39ddb"};

constexpr const char* style = R"(
body{font:14px system-ui,sans-serif;margin:24px auto;max-width:1088px;padding:0 16px;color:#263238}
h1{font-size:22px;margin:0;overflow-wrap:anywhere}h2{font-size:16px;margin:24px 0 8px}
#map{display:flex;flex-wrap:wrap;gap:1px;margin-top:12px}
i{display:inline-block;width:16px;height:16px;vertical-align:middle;border-radius:2px;
background:linear-gradient(0deg,#0000 var(--u,100%),#fff9 0) var(--c)}
#map i:hover{outline:2px solid #000}
#map i.fold{width:135px;font:11px/16px system-ui;text-align:center}
.key{margin-right:16px;white-space:nowrap}
table{border-collapse:collapse}th{text-align:right}
td,th{padding:2px 16px 2px 0}td{text-align:right}.name{text-align:left;overflow-wrap:anywhere}
meter{width:240px}
)";

// Text that stays text, in an element and in a quoted attribute.
std::string escaped(std::string_view name) {
    std::string html;
    for (const char each : detail::printable(name)) {
        const bool continues_character = static_cast<unsigned char>(each) >> 6U == 2;
        if (html.size() >= longest_label && !continues_character) return html + "&hellip;";
        if (std::string_view{"&<>\"'"}.find(each) != std::string_view::npos) {
            html += "&#" + std::to_string(static_cast<int>(each)) + ';';
        } else {
            html += each;
        }
    }
    return html;
}

class Page {
public:
    explicit Page(const MemoryMap& map) : map_(&map) {
        out_.imbue(std::locale::classic());
        for (std::size_t rank = 0; rank != std::min(map.owners.size(), most_rows); ++rank) {
            colours_[map.owners[rank].name] = owner_colours[rank % owner_colours.size()];
        }
        for (const MemoryMap::Span& span : map.spans) {
            if (span.state == MapState::orphaned) colours_.erase(span.owner);
        }
    }

    std::string draw() {
        out_ << "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">"
             << R"(<meta http-equiv="Content-Security-Policy" )"
             << R"(content="default-src 'none'; style-src 'unsafe-inline'">)"
             << "<title>" << escaped(map_->title) << "</title><style>" << style << "</style>\n<h1>"
             << escaped(map_->title) << "</h1><p>" << detail::summary_of(map_->stats) << "</p>\n";
        draw_cells();
        draw_owners();
        draw_size_classes();
        out_ << "</html>\n";
        return out_.str();
    }

private:
    void swatch(const char* colour) { out_ << "<i style=\"--c:" << colour << "\"></i> "; }

    void draw_cells() {
        const detail::MapGrid grid = detail::cut_into_cells(*map_, most_cells);
        out_ << "<p>Each square is " << format_size(grid.cell_size)
             << ", filled as far as it is used. Hover over one for details."
             << (colours_.empty() ? "" : " Blocks have the colour of their owner, listed below.")
             << "</p>";
        for (std::size_t index = 0; index != detail::state_looks.size(); ++index) {
            const auto state = static_cast<MapState>(index);
            const auto has_this_colour = [&](const detail::MapCell& cell) {
                return cell.main->state == state && owner_colour(*cell.main) == nullptr;
            };
            if (std::ranges::none_of(grid.cells, has_this_colour)) continue;
            out_ << "<span class=\"key\">";
            swatch(detail::look_of(state).colour);
            out_ << detail::look_of(state).name << "</span> ";
        }
        out_ << "\n<div id=\"map\">\n";
        for (const detail::MapCell& cell : grid.cells) draw_cell(cell);
        out_ << "</div>\n";
    }

    [[nodiscard]] const char* owner_colour(const MemoryMap::Span& span) const {
        const auto found = colours_.find(span.owner);
        return found != colours_.end() ? found->second : nullptr;
    }

    void draw_cell(const detail::MapCell& cell) {
        const MemoryMap::Span& span = *cell.main;
        const detail::StateLook& look = detail::look_of(span.state);
        const bool blocks = span.state == MapState::slab || span.state == MapState::large;
        out_ << "<i" << (cell.folded ? " class=\"fold\"" : "") << " style=\"--c:"
             << (owner_colour(span) != nullptr ? owner_colour(span) : look.colour);
        if (blocks) out_ << ";--u:" << percent(cell.used, cell.size) << '%';
        out_ << "\" title=\"0x" << std::hex << cell.begin << std::dec << ": " << look.name;
        if (blocks) out_ << ", " << format_size(cell.used) << " used";
        if (!span.owner.empty()) out_ << '\n' << escaped(span.owner);
        if (cell.spans > 1) out_ << "\nwith " << cell.spans - 1 << " more spans";
        out_ << "\">" << (cell.folded ? format_size(cell.size) + " reserved" : "") << "</i>\n";
    }

    void draw_owners() {
        if (map_->owners.empty()) return;
        out_ << "<h2>Live blocks by owner</h2><table><tr><th "
                "class=\"name\">Owner<th>Blocks<th>Bytes";
        for (std::size_t rank = 0; rank != std::min(map_->owners.size(), most_rows); ++rank) {
            const MemoryMap::Owner& owner = map_->owners[rank];
            out_ << "\n<tr><td class=\"name\">";
            const auto own = colours_.find(owner.name);
            swatch(own != colours_.end() ? own->second
                                         : detail::look_of(MapState::orphaned).colour);
            out_ << escaped(owner.name) << "<td>" << owner.blocks << "<td>"
                 << format_size(owner.bytes);
        }
        out_ << "</table>\n";
        if (map_->owners.size() > most_rows) {
            out_ << "<p>and " << map_->owners.size() - most_rows << " smaller owners</p>\n";
        }
    }

    void draw_size_classes() {
        if (map_->size_classes.empty()) return;
        out_ << "<h2>Occupancy by size class</h2><table><tr><th>Block<th>Live<th>Room for<th><th>";
        for (std::size_t row = 0; row != std::min(map_->size_classes.size(), most_rows); ++row) {
            const MemoryMap::SizeClass& each = map_->size_classes[row];
            const std::size_t full = percent(each.live, each.capacity);
            out_ << "\n<tr><td>" << each.block_size << " B<td>" << each.live << "<td>"
                 << each.capacity << R"(<td><meter max="100" value=")" << full << "\"></meter><td>"
                 << full << '%';
        }
        out_ << "</table>\n";
    }

    const MemoryMap* map_;
    std::map<std::string_view, const char*> colours_;
    std::ostringstream out_;
};

}  // namespace

std::string to_html(const MemoryMap& map) { return Page{map}.draw(); }

}  // namespace varena
