#pragma once

#include <boost/container/string.hpp>
#include <boost/container/vector.hpp>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <varena/threading/shared_arena.hpp>

/// The demo's other processes, and the index that they share with it.
namespace example {

inline constexpr int arena_descriptor = 100;

struct Entry {
    boost::container::basic_string<char, std::char_traits<char>, varena::SharedAllocator<char>>
        word;
    std::uint64_t count;
};
using Index = boost::container::vector<Entry, varena::SharedAllocator<Entry>>;

inline void append(Index& index, std::string_view word, std::uint64_t count) {
    index.push_back({{word.data(), word.size(), index.get_allocator()}, count});
}

/// Runs this program again. It gets the arena as `arena_descriptor`.
inline pid_t start_self(const char* flag, const varena::SharedArena& arena) {
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, arena.fd(), arena_descriptor);
    std::string program = "varena-demo";
    std::string argument = flag;
    const std::array<char*, 3> arguments{program.data(), argument.data(), nullptr};
    pid_t pid = 0;
    const int error =
        posix_spawn(&pid, "/proc/self/exe", &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0)
        throw std::system_error(error, std::generic_category(), "cannot start a process");
    return pid;
}

/// Returns when the process has ended, or stopped itself.
inline pid_t await(pid_t pid) {
    int status = 0;
    waitpid(pid, &status, WUNTRACED);
    if (status != 0 && !WIFSTOPPED(status)) throw std::runtime_error("the other process failed");
    return pid;
}

}  // namespace example
