// ls, check and map.

#include <cerrno>
#include <fstream>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include <varena/core/detail/text.hpp>

#include "commands.hpp"
#include "output.hpp"
#include "shared/inspect/audit.hpp"
#include "shared/inspect/survey.hpp"

namespace varena::cli {

using namespace detail::shared;
using detail::format_size;

namespace {

struct Listed {
    std::string name;
    std::string status = "ok";
    Stats stats = {};
    std::size_t living = 0;
    std::size_t dead = 0;
};

/// Nothing for what is not an arena, has just gone, or may not be read.
std::optional<Listed> look_at(const std::string& name) {
    Listed arena{name};
    try {
        const Image image{open_file(name, false), false};
        arena.stats = stats_of(image);
        for (const ParticipantUse& each : list_participants(image)) {
            ++(each.alive ? arena.living : arena.dead);
        }
    } catch (const std::system_error& error) {
        if (error.code() == SharedError::truncated) {
            arena.status = "truncated";
        } else if (error.code() == SharedError::damaged) {
            arena.status = "damaged";
        } else if (error.code() == SharedError::newer) {
            arena.status = "newer";
        } else {
            return std::nullopt;
        }
    }
    return arena;
}

}  // namespace

void list(bool json) {
    Json entries = Json::array();
    std::vector<std::vector<std::string>> rows{
        {"CAPACITY", "COMMITTED", "USED", "USERS", "DEAD", "STATUS", "NAME"}};
    for (const std::string& name : detail::os::shared_names()) {
        const std::optional<Listed> arena = look_at(name);
        if (!arena) continue;
        const Stats& stats = arena->stats;
        Json& entry =
            entries.emplace_back(Json{{"name", json_text(name)}, {"status", arena->status}});
        if (arena->status != "ok") {
            rows.push_back({"-", "-", "-", "-", "-", arena->status, detail::printable(name)});
            continue;
        }
        entry.update({{"capacity", stats.reserved},
                      {"committed", stats.committed},
                      {"used", stats.used},
                      {"users", arena->living},
                      {"dead", arena->dead}});
        rows.push_back({format_size(stats.reserved), format_size(stats.committed),
                        format_size(stats.used), std::to_string(arena->living),
                        std::to_string(arena->dead), arena->status, detail::printable(name)});
    }
    if (json) {
        print_json(entries);
    } else {
        print_table(rows);
    }
}

void check(const std::string& name, bool json) {
    CheckReport report;
    try {
        report = audit(Image{open_file(name, false), false});
    } catch (const std::system_error& error) {
        if (error.code() != SharedError::damaged && error.code() != SharedError::truncated) throw;
        report.problems.emplace_back(std::string_view{error.what()}.substr(sizeof "varena:"));
    }
    if (json) {
        print_json({{"name", json_text(name)}, {"ok", report.ok()}, {"problems", report.problems}});
    } else {
        for (const std::string& problem : report.problems) fmt::print("{}\n", problem);
        if (report.ok()) fmt::print("{} is whole\n", quote(name));
    }
    if (report.ok()) return;
    flush_output();
    throw Failure(
        fmt::format("varena: {} is damaged: the audit found {}\nSave what you can from it, "
                    "remove it with `varena rm`, and create it again.",
                    quote(name), count_of(report.problems.size(), "problem")));
}

void map(const std::string& name, const std::string& path) {
    const MemoryMap picture = survey(Image{open_file(name, false), false}).map;
    if (path.empty()) return fmt::print("{}", to_text(picture));
    const std::string page = to_html(picture);
    if (path == "-") return fmt::print("{}", page);
    std::ofstream file{path, std::ios::binary};
    if (!(file << page << std::flush)) {
        throw Failure(fmt::format("varena: cannot write {}: {}\nGive -o another path.", quote(path),
                                  std::generic_category().message(errno)));
    }
}

}  // namespace varena::cli
