#include <algorithm>

#include <varena/core/detail/map_builder.hpp>
#include <varena/core/detail/text.hpp>

#include "observer.hpp"

namespace varena {

using detail::PageRecord;

namespace {

std::string name_of(const std::source_location& where) {
    if (where.line() == 0) return "untracked";
    return where.file_name() + (":" + std::to_string(where.line()));
}

}  // namespace

std::vector<PageAllocator::LiveBlock> PageAllocator::live_blocks() const {
    std::vector<LiveBlock> blocks;
    const auto add = [&](std::size_t offset, std::size_t size) {
        void* block = detail::pointer_to(table_.base() + offset);
        const bool tracked = observer_ != nullptr && observer_->options.track;
        blocks.push_back(tracked ? observer_->tracked.at(block) : LiveBlock{block, size, {}});
    };
    for (std::size_t index = 0; index < table_.frontier();) {
        const PageRecord& first = table_.at(index);
        if (first.kind == PageRecord::Kind::run) add(index * page_size, first.pages * page_size);
        for (std::size_t slot = 0; slot != first.capacity; ++slot) {
            const std::size_t offset = index * page_size + slot * first.block_size;
            if ((table_.at(offset / page_size).live_word(offset) & PageRecord::live_bit(offset)) !=
                0) {
                add(offset, first.block_size);
            }
        }
        index += std::max(first.pages, 1U);
    }
    return blocks;
}

std::string PageAllocator::leak_report() const {
    std::string report;
    for (const MemoryMap::Owner& site : memory_map().owners) {
        report += std::to_string(site.bytes) + " bytes in " + std::to_string(site.blocks) +
                  (site.blocks == 1 ? " block from " : " blocks from ") +
                  detail::printable(site.name) + '\n';
    }
    return report;
}

MemoryMap PageAllocator::memory_map() const {
    detail::MapBuilder map{name};
    map.add({table_.base() - table_.overhead(), table_.overhead(), 0, MapState::metadata, ""});
    const std::vector<LiveBlock> blocks = live_blocks();
    auto block = blocks.begin();
    for (std::size_t index = 0; index < table_.frontier();) {
        const PageRecord& first = table_.at(index);
        MemoryMap::Span span{table_.address_of(first), std::max(first.pages, 1U) * page_size, 0,
                             table_.is_warm(index) ? MapState::idle : MapState::reserved, ""};
        // A slab shows the call site that has the most bytes in it.
        std::map<std::string, std::size_t> sites;
        for (; block != blocks.end() && detail::address_of(block->block) < span.begin + span.size;
             ++block) {
            const std::string site = name_of(block->where);
            map.add_blocks(site, 1, block->size);
            span.used += block->size;
            sites[site] += block->size;
            if (span.owner.empty() || sites[site] > sites[span.owner]) span.owner = site;
        }
        if (first.kind == PageRecord::Kind::run) span.state = MapState::large;
        if (first.kind == PageRecord::Kind::slab) {
            span.state = MapState::slab;
            map.add_slab(first.block_size, first.live_blocks(), first.capacity);
        }
        index += span.size / page_size;
        map.add(std::move(span));
    }
    const std::size_t rest = table_.bitmap().size() - table_.frontier();
    map.add({table_.base() + table_.frontier() * page_size, rest * page_size, 0,
             table_.overhead() != 0 ? MapState::idle : MapState::reserved, ""});
    return map.finish(stats());
}

}  // namespace varena
