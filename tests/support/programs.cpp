#include "programs.hpp"

#include <array>
#include <fstream>
#include <random>

#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

namespace varena::test {

Outcome run_program(const std::vector<std::string>& words) {
    std::vector<char*> arguments(words.size() + 1);
    for (std::size_t index = 0; index != words.size(); ++index) {
        arguments[index] = const_cast<char*>(words[index].c_str());
    }
    const std::array<int, 2> files{memfd_create("out", MFD_CLOEXEC),
                                   memfd_create("err", MFD_CLOEXEC)};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, files[0], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, files[1], STDERR_FILENO);
    pid_t pid = 0;
    const int error =
        posix_spawnp(&pid, arguments[0], &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) throw std::system_error(error, std::generic_category(), words[0]);

    int status = 0;
    waitpid(pid, &status, 0);
    const auto take = [](int file) {
        std::string bytes = read_file("/proc/self/fd/" + std::to_string(file));
        close(file);
        return bytes;
    };
    return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), take(files[0]),
            take(files[1])};
}

std::string read_file(const std::filesystem::path& path) {
    std::string bytes(std::filesystem::file_size(path), '\0');
    std::ifstream{path, std::ios::binary}.read(bytes.data(),
                                               static_cast<std::streamsize>(bytes.size()));
    return bytes;
}

void write_file(const std::filesystem::path& path, std::string_view bytes) {
    std::ofstream{path, std::ios::binary} << bytes;
}

TempName::TempName(const std::string& suffix, const std::filesystem::path& directory)
    : name_("varena-test-" + std::to_string(getpid()) + "-" +
            std::to_string(std::random_device{}() | 1U << 31U) + suffix),
      path_(directory / name_) {}

TempName::~TempName() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
}

}  // namespace varena::test
