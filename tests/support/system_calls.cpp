#include "support/system_calls.hpp"

#include <atomic>
#include <cerrno>
#include <cstdlib>

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <varena/core/errors.hpp>

namespace {

using varena::detail::address_of;
using varena::detail::align_up;

std::atomic<std::size_t> calls{0};
std::atomic<bool> commits_fail{false};
std::atomic<bool> purges_fail{false};
thread_local std::size_t locks = 0;

// 0 for the real size, as it also is for a sanitizer's runtime, which calls in before this is set.
const std::size_t simulated_page = [] {
    const char* setting = std::getenv("VARENA_TEST_PAGE_SIZE");
    return setting != nullptr ? std::strtoul(setting, nullptr, 10) : 0;
}();

// As the kernel does, this insists on an aligned start and rounds the length up.
std::size_t whole_pages(const void* begin, std::size_t size) {
    ++calls;
    if (simulated_page == 0) return size;
    if (address_of(begin) % simulated_page != 0)
        varena::detail::die("a range starts within a page");
    return align_up(size, simulated_page);
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" {

long __real_sysconf(int name);
void* __real_mmap(void* at, std::size_t size, int protection, int flags, int file, off_t offset);
int __real_munmap(void* begin, std::size_t size);
int __real_mprotect(void* begin, std::size_t size, int protection);
int __real_madvise(void* begin, std::size_t size, int advice);
int __real_pthread_mutex_lock(pthread_mutex_t* mutex);
int __real_pthread_mutex_trylock(pthread_mutex_t* mutex);

long __wrap_sysconf(int name) {
    const bool simulate = name == _SC_PAGESIZE && simulated_page != 0;
    return simulate ? static_cast<long>(simulated_page) : __real_sysconf(name);
}

void* __wrap_mmap(void* at, std::size_t size, int protection, int flags, int file, off_t offset) {
    size = whole_pages(at, size);
    const std::size_t page = simulated_page;
    if (page == 0 || at != nullptr) return __real_mmap(at, size, protection, flags, file, offset);
    auto* room = static_cast<char*>(
        __real_mmap(nullptr, size + page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    if (room == MAP_FAILED) return room;
    const std::size_t before = -address_of(room) % page;
    if (before != 0) __real_munmap(room, before);
    __real_munmap(room + before + size, page - before);
    return __real_mmap(room + before, size, protection, flags | MAP_FIXED, file, offset);
}

int __wrap_munmap(void* begin, std::size_t size) {
    return __real_munmap(begin, whole_pages(begin, size));
}

int __wrap_mprotect(void* begin, std::size_t size, int protection) {
    size = whole_pages(begin, size);
    if (!commits_fail || (protection & PROT_WRITE) == 0) {
        return __real_mprotect(begin, size, protection);
    }
    errno = ENOMEM;
    return -1;
}

int __wrap_madvise(void* begin, std::size_t size, int advice) {
    size = whole_pages(begin, size);
    if (!purges_fail) return __real_madvise(begin, size, advice);
    errno = EINVAL;
    return -1;
}

int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
    ++locks;
    return __real_pthread_mutex_lock(mutex);
}

int __wrap_pthread_mutex_trylock(pthread_mutex_t* mutex) {
    const int error = __real_pthread_mutex_trylock(mutex);
    if (error == 0) ++locks;
    return error;
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace varena::test {

std::size_t memory_calls() noexcept { return calls; }
std::size_t locks_taken() noexcept { return locks; }

FailingCommits::FailingCommits() noexcept { commits_fail = true; }
FailingCommits::~FailingCommits() { commits_fail = false; }

FailingPurges::FailingPurges() noexcept { purges_fail = true; }
FailingPurges::~FailingPurges() { purges_fail = false; }

}  // namespace varena::test
