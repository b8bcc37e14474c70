#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <utility>

#include <varena/core/memory_map.hpp>

namespace varena::detail {

/// Collects the parts of a `MemoryMap`.
class MapBuilder {
public:
    explicit MapBuilder(std::string title) { map_.title = std::move(title); }

    /// Joins the span to the previous one where they are alike.
    void add(MemoryMap::Span span);

    /// Says more about a part of a span that `add` gives as taken.
    void overlay(MemoryMap::Span span) { overlays_[span.begin] = std::move(span); }
    void add_slab(std::size_t block_size, std::size_t live, std::size_t capacity);
    void add_blocks(const std::string& owner, std::size_t blocks, std::size_t bytes);
    MemoryMap finish(const Stats& stats);

private:
    void apply_overlays();

    MemoryMap map_;
    std::map<std::uint64_t, MemoryMap::Span> overlays_;
    std::map<std::size_t, MemoryMap::SizeClass> classes_;
    std::map<std::string, MemoryMap::Owner> owners_;
};

}  // namespace varena::detail
