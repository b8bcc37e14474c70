#pragma once

#include <cstddef>
#include <cstdint>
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
class MapBuilder;
}  // namespace detail
}  // namespace varena
