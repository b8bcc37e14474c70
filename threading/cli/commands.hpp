#pragma once

#include <stdexcept>
#include <string>

#include <varena/threading/shared_arena.hpp>

/// The subcommands. Each prints its result to standard output, and throws if it fails.
namespace varena::cli {

/// A failure whose message has the remedy in it already.
struct Failure : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// These map the arena read-only, and do not join it.

void list(bool json);
void stat(const std::string& name, bool json);
[[noreturn]] void watch(const std::string& name, bool json, double seconds);
void check(const std::string& name, bool json);

/// Without a path, prints the text form.
void map(const std::string& name, const std::string& path);

// These change it.

void create(const std::string& name, const SharedArenaOptions& options);
void reap(const std::string& name);
void requeue(const std::string& name, const std::string& queue_name);
void trim(const std::string& name);
void remove(const std::string& name, bool force);

}  // namespace varena::cli
