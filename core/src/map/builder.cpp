#include <algorithm>
#include <functional>
#include <utility>

#include <varena/core/detail/map_builder.hpp>
#include <varena/core/memory_map.hpp>

namespace varena::detail {

void MapBuilder::add(MemoryMap::Span span) {
    if (span.size == 0) return;
    if (!map_.spans.empty()) {
        MemoryMap::Span& last = map_.spans.back();
        // Slabs stay apart, so that each shows how full it is.
        if (last.begin + last.size == span.begin && last.state == span.state &&
            last.owner == span.owner && span.state != MapState::slab) {
            last.size += span.size;
            last.used += span.used;
            return;
        }
    }
    map_.spans.push_back(std::move(span));
}

void MapBuilder::add_slab(std::size_t block_size, std::size_t live, std::size_t capacity) {
    MemoryMap::SizeClass& entry = classes_[block_size];
    entry = {block_size, entry.live + live, entry.capacity + capacity};
}

void MapBuilder::add_blocks(const std::string& owner, std::size_t blocks, std::size_t bytes) {
    MemoryMap::Owner& entry = owners_[owner];
    entry.blocks += blocks;
    entry.bytes += bytes;
}

void MapBuilder::apply_overlays() {
    for (const MemoryMap::Span& span : std::exchange(map_.spans, {})) {
        if (span.state != MapState::large) {
            add(span);
            continue;
        }
        const std::uint64_t end = span.begin + span.size;
        std::uint64_t done = span.begin;
        const auto add_up_to = [&](std::uint64_t stop) {
            add({done, stop - done, stop - done, span.state, span.owner});
        };
        for (auto each = overlays_.lower_bound(done); each != overlays_.end() && each->first < end;
             ++each) {
            // Threads may have worked between the two looks.
            if (each->first < done || each->first + each->second.size > end) continue;
            add_up_to(each->first);
            add(each->second);
            done = each->first + each->second.size;
        }
        add_up_to(end);
    }
}

MemoryMap MapBuilder::finish(const Stats& stats) {
    if (!overlays_.empty()) apply_overlays();
    map_.stats = stats;
    for (const auto& [size, entry] : classes_) map_.size_classes.push_back(entry);
    for (const auto& [name, entry] : owners_)
        map_.owners.push_back({name, entry.blocks, entry.bytes});
    std::ranges::sort(map_.owners, [](const MemoryMap::Owner& a, const MemoryMap::Owner& b) {
        return std::tie(b.bytes, a.name) < std::tie(a.bytes, b.name);
    });
    return std::move(map_);
}

}  // namespace varena::detail
