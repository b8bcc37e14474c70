#pragma once

#include <string>
#include <vector>

#include <varena/core/memory_map.hpp>

#include "shared/inspect/channels.hpp"

/// What an arena holds, for people. These calls only read, and while others work, their figures
/// are from slightly different moments.
namespace varena::detail::shared {

struct ParticipantUse {
    std::size_t id = 0;
    std::uint64_t pid = 0;  ///< In its own PID namespace.
    std::string command;
    bool alive = false;
    std::size_t regions = 0;  ///< The regions that it holds.
    std::size_t bytes = 0;    ///< In those regions.
    std::size_t slabs = 0;    ///< The slabs that its threads allocate from.
};

struct RegionUse {
    std::uint32_t slot = 0;
    std::vector<std::string> names;
    std::vector<std::size_t> holders;  ///< Their participant numbers.
    bool orphaned = false;             ///< It has no name and no living holder.
    std::size_t blocks = 0;
    std::size_t bytes = 0;
};

struct Survey {
    std::vector<ParticipantUse> participants;
    std::vector<RegionUse> regions;
    std::vector<ChannelUse> channels;
    std::size_t large_blocks = 0;
    std::size_t large_bytes = 0;
    std::size_t slab_slack = 0;    ///< Bytes of slabs that are in no live block.
    std::size_t idle = 0;          ///< Bytes of free chunks that are backed.
    std::size_t free = 0;          ///< Bytes of all free chunks.
    std::size_t largest_free = 0;  ///< The longest run of them.
    MemoryMap map;                 ///< With the statistics and the size classes.
};

Stats stats_of(const Image& image) noexcept;
std::vector<ParticipantUse> list_participants(const Image& image);
Survey survey(const Image& image);

}  // namespace varena::detail::shared
