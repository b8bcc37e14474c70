#include <charconv>
#include <cstdio>
#include <iostream>

#include <CLI/CLI.hpp>

#include <varena/core/detail/text.hpp>

#include "commands.hpp"
#include "output.hpp"
#include "size.hpp"

namespace varena::cli {
namespace {

constexpr int failed = 1;
constexpr int wrong_usage = 2;

constexpr const char* units =
    "Sizes: 4096, 64k, 64M, 64 MiB or 1.5gb, in any case. Every unit counts in powers of 1,024,\n"
    "so k, kb and KiB all mean 1,024 bytes.";

constexpr const char* examples =
    "Examples:\n"
    "  varena create jobs --capacity 4GiB\n"
    "  varena stat jobs --watch\n"
    "  varena map jobs -o jobs.html\n"
    "  varena check jobs --json\n\n"
    "A NAME with a slash after its first character is a path, such as ./jobs, on a tmpfs.\n"
    "ls, stat, check and map only read, and take no participant's seat.\n"
    "The exit status is 0 for success, 1 for a failure or a failed audit, and 2 for wrong usage.\n";

struct Arguments {
    std::string name;
    std::string queue;
    std::string path;
    std::string capacity = "1GiB";
    std::string mode = "0600";
    SharedArenaOptions options;
    double interval = 1;
    bool json = false;
    bool watch = false;
    bool force = false;
};

unsigned parse_mode(const std::string& text) {
    unsigned mode = 0;
    const char* last = text.data() + text.size();
    const auto [end, error] = std::from_chars(text.data(), last, mode, 8);
    if (error == std::errc{} && end == last) return mode;
    throw std::invalid_argument("varena: " + quote(text) + " is not an octal mode such as 0660");
}

void define(CLI::App& app, Arguments& in) {
    const auto command = [&](const std::string& verb, const char* purpose, const char* example) {
        CLI::App* sub = app.add_subcommand(verb, purpose);
        sub->footer("Example: varena " + verb + example);
        if (verb != "ls")
            sub->add_option("NAME", in.name, "The arena's name, or its path")->required();
        if (verb == "ls" || verb == "stat" || verb == "check") {
            sub->add_flag("--json", in.json, "Print JSON, with sizes in bytes");
        }
        return sub;
    };

    command("ls", "List the arenas, with their sizes and living users", " --json")->callback([&] {
        list(in.json);
    });

    CLI::App* sub =
        command("stat", "Show use by process, region, channel and size class", " jobs --watch");
    CLI::Option* watching = sub->add_flag("--watch", in.watch, "Refresh until interrupted");
    sub->add_option("--interval", in.interval, "Seconds between refreshes")
        ->check(CLI::Range(0.01, 86400.0))
        ->needs(watching)
        ->capture_default_str();
    sub->callback(
        [&] { in.watch ? watch(in.name, in.json, in.interval) : stat(in.name, in.json); });

    command("check", "Audit the arena's metadata", " jobs")->callback([&] {
        check(in.name, in.json);
    });

    sub = command("map", "Draw the arena's memory, as a page or as text", " jobs -o jobs.html");
    sub->add_option("-o,--output", in.path, "The HTML file to write, or - for standard output");
    sub->callback([&] { map(in.name, in.path); });

    sub = command("create", "Make an empty arena", " jobs --capacity 4GiB --mode 0660");
    sub->footer(sub->get_footer() + "\n\n" + units);
    sub->add_option("--capacity", in.capacity, "The most it can hold")->capture_default_str();
    sub->add_option("--mode", in.mode, "Its permissions, in octal")->capture_default_str();
    sub->add_option("--max-participants", in.options.max_participants, "Attachments at once")
        ->capture_default_str();
    sub->add_option("--max-regions", in.options.max_regions, "Regions at once")
        ->capture_default_str();
    sub->add_option("--max-names", in.options.max_names, "Names at once")->capture_default_str();
    sub->callback([&] {
        in.options.capacity = parse_size(in.capacity);
        in.options.mode = parse_mode(in.mode);
        create(in.name, in.options);
    });

    command("reap", "Release what dead processes held", " jobs")->callback([&] { reap(in.name); });
    command("trim", "Return free memory to the system", " jobs")->callback([&] { trim(in.name); });

    sub =
        command("requeue", "Put back the messages that a queue has set aside", " jobs thumbnails");
    sub->add_option("QUEUE", in.queue, "The queue's name in the arena")->required();
    sub->callback([&] { requeue(in.name, in.queue); });

    sub = command("rm", "Remove an arena", " jobs --force");
    sub->add_flag("-f,--force", in.force, "Even if it is in use");
    sub->callback([&] { remove(in.name, in.force); });
}

std::string remedy_for(std::error_code code) {
    constexpr const char* see_list = "`varena ls` lists the arenas in /dev/shm.";
    if (code == std::errc::no_such_file_or_directory) return see_list;
    if (code == std::errc::file_exists) return "Choose another name, or run `varena rm` first.";
    if (code == std::errc::permission_denied || code == std::errc::operation_not_permitted) {
        return "Run as the arena's owner, or create it with a wider --mode.";
    }
    if (code == SharedError::foreign) return std::string{"It was left alone. "} + see_list;
    if (code == std::errc::device_or_resource_busy) return "End that process, and try again.";
    if (code == SharedError::newer) return "Use the varena command of the release that made it.";
    if (code == SharedError::truncated || code == SharedError::damaged) {
        return "Remove it with `varena rm`, and create it again.";
    }
    if (code == std::errc::too_many_symbolic_link_levels) return "Give the path that it leads to.";
    if (code == std::errc::not_supported) return "docs/limits.md says what varena needs.";
    return "Look at the arena's file, and at this process's limits.";
}

int complain(int status, const std::string& cause, const std::string& remedy) {
    std::cerr << cause << '\n' << remedy << (remedy.empty() ? "" : "\n");
    return status;
}

int run(std::vector<std::string> arguments) {
    const std::string see_help = "`varena --help` shows the usage.";
    CLI::App app{"Looks at varena's shared arenas, and manages them.", "varena"};
    app.set_version_flag("--version", "varena " VARENA_VERSION);
    app.require_subcommand(0, 1);
    Arguments in;
    define(app, in);
    app.footer(std::string{examples} + units);
    try {
        join_units(arguments, "--capacity");
        std::ranges::reverse(arguments);
        app.parse(arguments);
        if (app.get_subcommands().empty()) return complain(wrong_usage, app.help(), "");
        flush_output();
        return 0;
    } catch (const CLI::Success& done) {
        return app.exit(done);
    } catch (const CLI::ParseError& error) {
        return complain(wrong_usage, "varena: " + detail::printable(error.what()), see_help);
    } catch (const std::invalid_argument& error) {
        return complain(wrong_usage, error.what(), see_help);
    } catch (const std::system_error& error) {
        return complain(failed, error.what(), remedy_for(error.code()));
    } catch (const OutOfMemory& error) {
        return complain(failed, error.what(), "Free some of it, or raise the limit.");
    }
}

}  // namespace
}  // namespace varena::cli

int main(int count, char** arguments) {
    try {
        return varena::cli::run({arguments + 1, arguments + count});
    } catch (const std::exception& error) {
        std::cerr << error.what() << '\n';
        return varena::cli::failed;
    }
}
