#include "support/kernel.hpp"

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <vector>

#include <gtest/gtest.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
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

void limit_address_space(std::size_t extra) {
    const rlimit limit{status_bytes("VmSize") + extra, RLIM_INFINITY};
    ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

}  // namespace varena::test
