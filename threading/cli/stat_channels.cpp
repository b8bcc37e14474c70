#include "stat_channels.hpp"

#include <algorithm>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <varena/core/detail/text.hpp>

namespace varena::cli {

using namespace detail::shared;

namespace {

/// One with the number 0 if the user's seat is no longer taken.
ParticipantUse process_of(const ChannelUser& user, const Survey& arena) {
    const auto found = std::ranges::find(arena.participants, user.seat, &ParticipantUse::id);
    return found != arena.participants.end() ? *found : ParticipantUse{};
}

double seconds_held(const ChannelUser& user) { return static_cast<double>(user.held_ms) / 1000; }

Json users_to_json(const ChannelUse& channel, const Survey& arena) {
    Json users = Json::array();
    for (const ChannelUser& each : channel.users) {
        const ParticipantUse process = process_of(each, arena);
        users.push_back({{"pid", process.id != 0 ? Json(process.pid) : Json()},
                         {"command", json_text(process.command)},
                         {"alive", process.alive},
                         {"held", each.held},
                         {"held_seconds", seconds_held(each)},
                         {"lag", each.lag ? Json(*each.lag) : Json()},
                         {"waits_for", each.waits_for != nullptr ? Json(each.waits_for) : Json()}});
    }
    return users;
}

void print_users(const Survey& arena) {
    std::vector<std::vector<std::string>> rows{
        {"PID", "STATE", "HOLDS", "HELD FOR", "LAG", "WAITS FOR", "COMMAND", "CHANNEL"}};
    bool any_dead = false;
    for (const ChannelUse& channel : arena.channels) {
        for (const ChannelUser& each : channel.users) {
            const ParticipantUse process = process_of(each, arena);
            any_dead = any_dead || !process.alive;
            rows.push_back({process.id != 0 ? std::to_string(process.pid) : "-",
                            process.alive ? "alive" : "dead", std::to_string(each.held),
                            each.held != 0 ? fmt::format("{:.1f} s", seconds_held(each)) : "-",
                            each.lag ? std::to_string(*each.lag) : "-",
                            each.waits_for != nullptr ? each.waits_for : "-",
                            process.id != 0 ? detail::printable(process.command) : "-",
                            quote(channel.name)});
        }
    }
    if (rows.size() == 1) return;
    fmt::print("\nWho holds messages, subscribes, or waits to send\n");
    print_table(rows);
    if (any_dead) fmt::print("`varena reap` releases what the dead hold.\n");
}

}  // namespace

Json channels_to_json(const Survey& arena) {
    Json channels = Json::array();
    for (const ChannelUse& each : arena.channels) {
        channels.push_back({{"name", json_text(each.name)},
                            {"kind", each.kind},
                            {"type", json_text(each.type)},
                            {"capacity", each.capacity},
                            {"depth", each.depth},
                            {"in_flight", each.in_flight},
                            {"failed", each.failed},
                            {"redeliveries", each.redeliveries},
                            {"subscribers", each.subscribers},
                            {"closed", each.closed},
                            {"users", users_to_json(each, arena)}});
    }
    return channels;
}

void print_channels(const Survey& arena) {
    const std::vector<ChannelUse>& channels = arena.channels;
    if (channels.empty()) return;
    std::vector<std::vector<std::string>> rows{{"KIND", "STATE", "CAPACITY", "DEPTH", "IN FLIGHT",
                                                "SET ASIDE", "REDELIVERIES", "SUBSCRIBERS",
                                                "NAME"}};
    for (const ChannelUse& each : channels) {
        rows.push_back(
            {each.kind, each.closed ? "closed" : "open", std::to_string(each.capacity),
             std::to_string(each.depth), std::to_string(each.in_flight),
             each.kind == std::string_view{"queue"} ? std::to_string(each.failed) : "-",
             std::to_string(each.redeliveries),
             each.kind == std::string_view{"topic"} ? std::to_string(each.subscribers) : "-",
             quote(each.name)});
    }
    fmt::print("\n{}\n", count_of(channels.size(), "channel"));
    print_table(rows);
    if (std::ranges::any_of(channels, &ChannelUse::failed))
        fmt::print("`varena requeue` puts back the messages that a queue has set aside.\n");
    print_users(arena);
}

}  // namespace varena::cli
