#pragma once

#include <cstddef>

/// The linker routes varena's memory and mutex calls through here. With VARENA_TEST_PAGE_SIZE in
/// the environment, they behave as on a kernel with pages of that size, and abort on a misaligned
/// range.
namespace varena::test {

/// The calls of mmap, munmap, mprotect and madvise so far.
std::size_t memory_calls() noexcept;

/// How often the calling thread has locked a mutex.
std::size_t locks_taken() noexcept;

/// While it lives, every attempt to make memory writable fails with ENOMEM.
class FailingCommits {
public:
    FailingCommits() noexcept;
    FailingCommits(const FailingCommits&) = delete;
    FailingCommits& operator=(const FailingCommits&) = delete;
    ~FailingCommits();
};

/// While it lives, `madvise` fails with EINVAL.
class FailingPurges {
public:
    FailingPurges() noexcept;
    FailingPurges(const FailingPurges&) = delete;
    FailingPurges& operator=(const FailingPurges&) = delete;
    ~FailingPurges();
};

}  // namespace varena::test
