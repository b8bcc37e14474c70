#include <algorithm>
#include <cerrno>
#include <chrono>
#include <climits>
#include <filesystem>
#include <fstream>
#include <sstream>

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#include <varena/core/detail/cancellation.hpp>
#include <varena/core/detail/text.hpp>
#include <varena/core/errors.hpp>
#include <varena/vm/detail/byte_lock.hpp>
#include <varena/vm/detail/os_threads.hpp>
#include <varena/vm/detail/shared_names.hpp>

namespace varena::detail::os {
namespace {

// Where shm_open keeps its names.
constexpr const char* directory = "/dev/shm/";

bool is_at(const SharedFile& file, const std::string& path) {
    struct stat own{};
    struct stat named{};
    if (fstat(file.fd(), &own) != 0) file.fail("remove", errno);
    return lstat(path.c_str(), &named) == 0 && named.st_ino == own.st_ino &&
           named.st_dev == own.st_dev;
}

std::string as_in_mount_table(const std::string& path) {
    std::string text;
    for (const char each : path) {
        switch (each) {
            case ' ': text += "\\040"; break;
            case '\t': text += "\\011"; break;
            case '\n': text += "\\012"; break;
            case '\\': text += "\\134"; break;
            default: text += each;
        }
    }
    return text;
}

/// As the mount table calls it: that of the last mount at the longest part of the path.
std::string file_system_at(const std::filesystem::path& path) {
    const NoCancellation uncancelled;
    std::error_code unseen;
    const std::string real = as_in_mount_table(weakly_canonical(path, unseen).string()) + '/';
    std::string found = "another file system";
    std::size_t longest = 0;
    std::ifstream mounts{"/proc/self/mounts"};
    for (std::string line; std::getline(mounts, line);) {
        std::string point;
        std::string type;
        std::istringstream{line} >> point >> point >> type;
        if (!point.ends_with('/')) point += '/';
        if (!real.starts_with(point) || point.size() < longest) continue;
        longest = point.size();
        found = type;
    }
    return found;
}

}  // namespace

std::string shared_path(const std::filesystem::path& path) {
    const std::string& text = path.native();
    const std::filesystem::path last = path.filename();
    const char* fault = nullptr;
    if (last.empty() || last == "." || last == "..") fault = "it stands for a directory";
    if (text.empty()) fault = "it is empty";
    if (text.find('\0') != std::string::npos) fault = "it contains a NUL";
    const std::string quoted = "varena: \"" + printable(text) + '"';
    if (fault != nullptr) throw std::invalid_argument(quoted + " is not a valid path: " + fault);

    const std::filesystem::path whole = absolute(path);
    // A container may have been given the file alone. What is missing is reported by its opener.
    struct statfs status{};
    for (const std::filesystem::path& each : {whole, whole.parent_path()}) {
        if (statfs(each.c_str(), &status) != 0) continue;
        if (status.f_type == TMPFS_MAGIC) break;
        throw std::system_error(ENOTSUP, std::generic_category(),
                                quoted + " is on " + printable(file_system_at(each)) +
                                    ", but shared memory must be on a tmpfs");
    }
    return whole;
}

std::string shared_name(std::string_view name) {
    const std::string_view bare = name.substr(name.starts_with('/') ? 1 : 0);
    const char* fault = nullptr;
    if (bare.empty()) fault = "it is empty";
    if (bare == "." || bare == "..") fault = "it stands for a directory";
    if (bare.size() > NAME_MAX) fault = "it is longer than 255 bytes";
    if (bare.find('/') != std::string_view::npos) fault = "only its first character may be a slash";
    if (bare.find('\0') != std::string_view::npos) fault = "it contains a NUL";
    if (fault == nullptr) return std::string{bare};
    throw std::invalid_argument("varena: \"" + printable(name) +
                                "\" is not a valid name: " + fault);
}

std::string path_of(const std::string& name) {
    return name.starts_with('/') ? name : directory + name;
}

std::vector<std::string> shared_names() {
    const NoCancellation uncancelled;
    std::vector<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator{directory}) {
        std::error_code vanished;
        if (is_regular_file(entry.symlink_status(vanished))) {
            names.push_back(entry.path().filename());
        }
    }
    std::ranges::sort(names);
    return names;
}

std::string find_name(const SharedFile& file) {
    const NoCancellation uncancelled;
    struct stat status{};
    if (fstat(file.fd(), &status) != 0 || status.st_nlink == 0) return {};
    // For the descriptor of its creator, /proc shows the right directory, but not the name.
    std::error_code unseen;
    const std::filesystem::path shown = std::filesystem::read_symlink(file.path_in_proc(), unseen);
    if (is_at(file, shown)) return shown;
    for (const auto& entry : std::filesystem::directory_iterator{shown.parent_path(), unseen}) {
        if (is_at(file, entry.path())) return entry.path();
    }
    return {};
}

bool try_link(const SharedFile& file, const std::string& name) {
    const std::string from = file.path_in_proc();
    const std::string to = path_of(name);
    if (linkat(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), AT_SYMLINK_FOLLOW) == 0) return true;
    const int error = errno;
    if (error == EEXIST) return false;
    file.fail(access(from.c_str(), F_OK) != 0 ? "find /proc, which is needed to create" : "create",
              error);
}

void unlink(const SharedFile& file, const std::string& name) {
    const std::string path = path_of(name);
    // Without the lock, a slow remover could take the name from the file that replaced this one.
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{5};
    while (is_at(file, path)) {
        const ByteLock lock{file, 0, 1};
        if (!lock) {
            if (std::chrono::steady_clock::now() > deadline) {
                file.fail("get past a stopped process that is removing", EBUSY);
            }
            nap(std::chrono::microseconds{200});
        } else if (is_at(file, path) && ::unlink(path.c_str()) != 0 && errno != ENOENT) {
            file.fail("remove", errno);
        }
    }
}

}  // namespace varena::detail::os
