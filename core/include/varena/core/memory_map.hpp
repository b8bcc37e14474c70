#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include <varena/core/stats.hpp>

namespace varena {

enum class MapState : unsigned char {
    reserved,  ///< Address space with no memory behind it.
    idle,      ///< Free, and committed.
    metadata,  ///< The allocator's own tables.
    slab,      ///< Small blocks of one size.
    large,     ///< Large blocks, or leased segments.
    orphaned,  ///< Held by a process that died.
};

/// A snapshot of how an allocator's address space is used. `to_html` and `to_text` draw it.
struct MemoryMap {
    /// Neighbouring memory in one state, with one owner.
    struct Span {
        std::uint64_t begin = 0;  ///< An address, or an offset in a shared arena.
        std::size_t size = 0;
        std::size_t used = 0;
        MapState state = MapState::reserved;
        std::string owner;
    };

    struct SizeClass {
        std::size_t block_size = 0;
        std::size_t live = 0;      ///< Blocks in use.
        std::size_t capacity = 0;  ///< Blocks that its slabs have room for.
    };

    /// The live blocks of one call site or one region.
    struct Owner {
        std::string name;
        std::size_t blocks = 0;
        std::size_t bytes = 0;
    };

    std::string title;
    Stats stats;
    std::vector<Span> spans;
    std::vector<SizeClass> size_classes;  ///< By rising size.
    std::vector<Owner> owners;            ///< By falling bytes.
};

/// One self-contained page, with no script, of under 2 MB whatever the allocator's size.
std::string to_html(const MemoryMap& map);

/// A few lines for a log.
std::string to_text(const MemoryMap& map);

namespace detail {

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

}  // namespace detail
}  // namespace varena
