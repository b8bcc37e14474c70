#include "support/kernel.hpp"

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <vector>

#include <gtest/gtest.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include <varena/core/detail/address.hpp>

namespace varena::test {

bool emulated() { return std::getenv("VARENA_TEST_EMULATED") != nullptr; }

std::size_t resident_bytes(const void* begin, std::size_t size) {
    const std::size_t page = getauxval(AT_PAGESZ);
    const std::uintptr_t first = detail::align_down(detail::address_of(begin), page);
    std::vector<unsigned char> pages(
        detail::divide_up(detail::address_of(begin) + size - first, page));
    if (mincore(detail::pointer_to(first), pages.size() * page, pages.data()) != 0) {
        for (std::size_t index = 0; index != pages.size(); ++index) {
            if (mincore(detail::pointer_to(first + index * page), page, &pages[index]) != 0) {
                pages[index] = 0;
            }
        }
    }
    const auto resident = std::ranges::count_if(pages, [](unsigned flags) { return flags & 1U; });
    return static_cast<std::size_t>(resident) * page;
}

std::size_t status_bytes(const std::string& key) {
    std::ifstream status{"/proc/self/status"};
    for (std::string line; std::getline(status, line);) {
        if (line.starts_with(key + ':')) return std::stoul(line.substr(key.size() + 1)) * 1024;
    }
    throw std::runtime_error("no " + key + " in /proc/self/status");
}

std::size_t mapping_count() {
    std::ifstream maps{"/proc/self/maps"};
    std::size_t count = 0;
    for (std::string line; std::getline(maps, line);) ++count;
    return count;
}

std::string mapping_flags(const void* address) {
    std::ifstream maps{"/proc/self/smaps"};
    bool inside = false;
    for (std::string line; std::getline(maps, line);) {
        std::istringstream fields{line};
        std::uintptr_t begin = 0;
        std::uintptr_t end = 0;
        char dash = 0;
        if (fields >> std::hex >> begin >> dash >> end && dash == '-') {
            inside = detail::address_of(address) >= begin && detail::address_of(address) < end;
        } else if (inside && line.starts_with("VmFlags:")) {
            return line;
        }
    }
    return "not mapped";
}

Child::Child(const std::function<void()>& body) : pid_((std::fflush(nullptr), fork())) {
    if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
    if (pid_ != 0) return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
        body();
    } catch (const std::exception& error) {
        ADD_FAILURE() << "the child threw: " << error.what();
    }
    std::fflush(nullptr);
    _exit(testing::Test::HasFailure() ? 1 : 0);
}

bool Child::succeeded() {
    int status = -1;
    if (pid_ != 0) waitpid(std::exchange(pid_, 0), &status, 0);
    return status == 0;
}

void Child::kill() {
    if (pid_ == 0) return;
    ::kill(pid_, SIGKILL);
    waitpid(std::exchange(pid_, 0), nullptr, 0);
}

Signals::Signals()
    : words_(static_cast<std::atomic<std::uint64_t>*>(
          mmap(nullptr, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0))) {}

Signals::~Signals() { munmap(words_, 4096); }

void Signals::await(std::size_t index, std::uint64_t at_least) const {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes{1};
    while (words_[index] < at_least) {
        if (std::chrono::steady_clock::now() > deadline) throw std::runtime_error("no signal came");
        usleep(100);
    }
}

void hang() {
    while (true) pause();
}

namespace {

bool try_unshare(int flags) {
    if (unshare(flags) == 0) return true;
    const uid_t user = getuid();
    const gid_t group = getgid();
    if (unshare(flags | CLONE_NEWUSER) != 0) return false;
    std::ofstream{"/proc/self/setgroups"} << "deny";
    std::ofstream{"/proc/self/uid_map"} << user << ' ' << user << " 1";
    std::ofstream{"/proc/self/gid_map"} << group << ' ' << group << " 1";
    return true;
}

bool try_private_tmpfs(std::size_t size) {
    const std::string options = "size=" + std::to_string(size);
    return try_unshare(CLONE_NEWNS) &&
           mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
           mount("tmpfs", "/dev/shm", "tmpfs", 0, options.c_str()) == 0;
}

}  // namespace

bool has_namespaces() {
    return !emulated() && passes_in_child([] { _exit(try_private_tmpfs(4096) ? 0 : 1); });
}

void use_private_tmpfs(std::size_t size) {
    if (!try_private_tmpfs(size)) throw std::system_error(errno, std::generic_category(), "mount");
}

void unshare_pids() {
    if (!try_unshare(CLONE_NEWPID))
        throw std::system_error(errno, std::generic_category(), "unshare");
}

std::size_t tmpfs_used() {
    struct statvfs status{};
    EXPECT_EQ(statvfs("/dev/shm", &status), 0);
    return (status.f_blocks - status.f_bfree) * status.f_frsize;
}

void limit_address_space(std::size_t extra) {
    const rlimit limit{status_bytes("VmSize") + extra, RLIM_INFINITY};
    ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

}  // namespace varena::test
