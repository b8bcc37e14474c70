#include <chrono>
#include <thread>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <varena/core/detail/text.hpp>
#include <varena/vm/detail/os_process.hpp>

#include "commands.hpp"
#include "output.hpp"
#include "stat_channels.hpp"

namespace varena::cli {

using namespace detail::shared;
using detail::format_size;

namespace {

constexpr std::size_t regions_shown = 20;

/// The share of the chunks in use that is in no live block.
double fragmentation(const Survey& arena) {
    const std::size_t taken = arena.map.stats.used + arena.slab_slack;
    return taken != 0 ? static_cast<double>(arena.slab_slack) / static_cast<double>(taken) : 0;
}

Json to_json(const std::string& name, const Survey& arena) {
    const Stats& stats = arena.map.stats;
    Json result{{"name", json_text(name)},
                {"capacity", stats.reserved},
                {"committed", stats.committed},
                {"used", stats.used},
                {"peak", stats.peak},
                {"idle", arena.idle},
                {"free", arena.free},
                {"largest_free", arena.largest_free},
                {"slab_slack", arena.slab_slack},
                {"fragmentation", fragmentation(arena)},
                {"large", {{"blocks", arena.large_blocks}, {"bytes", arena.large_bytes}}},
                {"participants", Json::array()},
                {"regions", Json::array()},
                {"size_classes", Json::array()},
                {"channels", channels_to_json(arena)}};
    for (const ParticipantUse& each : arena.participants) {
        result["participants"].push_back({{"seat", each.id},
                                          {"pid", each.pid},
                                          {"command", json_text(each.command)},
                                          {"alive", each.alive},
                                          {"regions", each.regions},
                                          {"bytes", each.bytes},
                                          {"slabs", each.slabs}});
    }
    for (const RegionUse& each : arena.regions) {
        Json names = Json::array();
        for (const std::string& region_name : each.names) names.push_back(json_text(region_name));
        result["regions"].push_back({{"slot", each.slot},
                                     {"names", names},
                                     {"holders", each.holders},
                                     {"orphaned", each.orphaned},
                                     {"blocks", each.blocks},
                                     {"bytes", each.bytes}});
    }
    for (const MemoryMap::SizeClass& each : arena.map.size_classes) {
        result["size_classes"].push_back(
            {{"block_size", each.block_size}, {"live", each.live}, {"capacity", each.capacity}});
    }
    return result;
}

void print_participants(const Survey& arena) {
    std::vector<std::vector<std::string>> rows{
        {"SEAT", "PID", "STATE", "REGIONS", "HELD", "SLABS", "COMMAND"}};
    std::size_t dead = 0;
    for (const ParticipantUse& each : arena.participants) {
        dead += each.alive ? 0U : 1U;
        rows.push_back({std::to_string(each.id), std::to_string(each.pid),
                        each.alive ? "alive" : "dead", std::to_string(each.regions),
                        format_size(each.bytes), std::to_string(each.slabs),
                        detail::printable(each.command)});
    }
    fmt::print("\n{}\n", count_of(arena.participants.size(), "participant"));
    if (rows.size() > 1) print_table(rows);
    if (dead != 0) fmt::print("{} dead: `varena reap` releases what they held.\n", dead);
}

void print_regions(std::vector<RegionUse> regions) {
    fmt::print("\n{}\n", count_of(regions.size(), "region"));
    std::ranges::sort(regions, {},
                      [](const RegionUse& each) { return std::pair{~each.bytes, each.slot}; });
    std::vector<std::vector<std::string>> rows{{"REGION", "BLOCKS", "USED", "SEATS", "NAMES"}};
    for (const RegionUse& each :
         std::span{regions}.first(std::min(regions.size(), regions_shown))) {
        std::vector<std::string> names;
        std::ranges::transform(each.names, std::back_inserter(names), quote);
        if (names.empty()) names.emplace_back(each.orphaned ? "(orphaned)" : "-");
        rows.push_back(
            {std::to_string(each.slot), std::to_string(each.blocks), format_size(each.bytes),
             each.holders.empty() ? "-" : fmt::format("{}", fmt::join(each.holders, ",")),
             fmt::format("{}", fmt::join(names, " "))});
    }
    if (rows.size() > 1) print_table(rows);
    if (regions.size() > regions_shown) fmt::print("These are the largest. --json has them all.\n");
}

void print_classes(const Survey& arena) {
    std::vector<std::vector<std::string>> rows{{"SIZE", "BLOCKS", "USED", "SLABS FULL"}};
    for (const MemoryMap::SizeClass& each : arena.map.size_classes) {
        rows.push_back(
            {std::to_string(each.block_size), std::to_string(each.live),
             format_size(each.live * each.block_size),
             fmt::format("{}%", 100 * each.live / std::max<std::size_t>(each.capacity, 1))});
    }
    if (arena.large_blocks != 0) {
        rows.push_back(
            {"large", std::to_string(arena.large_blocks), format_size(arena.large_bytes), "-"});
    }
    if (rows.size() == 1) return;
    fmt::print("\nSize classes\n");
    print_table(rows);
}

void print(const std::string& name, const Survey& arena) {
    const Stats& stats = arena.map.stats;
    fmt::print("{}: {} used, {} committed, {} capacity\n", quote(name), format_size(stats.used),
               format_size(stats.committed), format_size(stats.reserved));
    fmt::print("Fragmentation {:.0f}%: {} is free within slabs. Largest free run {}. Idle {}.\n",
               100 * fragmentation(arena), format_size(arena.slab_slack),
               format_size(arena.largest_free), format_size(arena.idle));
    print_participants(arena);
    print_regions(arena.regions);
    print_channels(arena);
    print_classes(arena);
}

Survey survey_of(const std::string& name) { return survey(Image{open_file(name, false), false}); }

}  // namespace

void stat(const std::string& name, bool json) {
    if (json) return print_json(to_json(name, survey_of(name)));
    print(name, survey_of(name));
}

void watch(const std::string& name, bool json, double seconds) {
    while (true) {
        // Opened anew each time, so that it follows the name and keeps no removed arena alive.
        const Survey arena = survey_of(name);
        if (json) {
            print_json(to_json(name, arena), -1);
        } else {
            if (detail::os::output_is_terminal()) fmt::print("\x1b[H\x1b[2J");
            print(name, arena);
            fmt::print("\n");
        }
        flush_output();
        std::this_thread::sleep_for(std::chrono::duration<double>{seconds});
    }
}

}  // namespace varena::cli
