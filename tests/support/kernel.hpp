#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <string>

#include <sys/types.h>

/// Questions to the kernel, and processes to ask them in.
namespace varena::test {

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
inline constexpr bool sanitized = true;
#elif defined(__has_feature)
inline constexpr bool sanitized =
    __has_feature(address_sanitizer) || __has_feature(thread_sanitizer);
#else
inline constexpr bool sanitized = false;
#endif

/// Whether the tests run under qemu-user.
bool emulated();

/// A sanitizer and an emulator have memory of their own, which hides the program's figures.
inline bool process_figures_are_ours() { return !sanitized && !emulated(); }

/// From mincore. What is not mapped is not resident.
std::size_t resident_bytes(const void* begin, std::size_t size);

/// A line of /proc/self/status, such as "VmRSS", in bytes.
std::size_t status_bytes(const std::string& key);

std::size_t mapping_count();

/// The VmFlags line of the mapping that holds `address`.
std::string mapping_flags(const void* address);

/// A forked process that runs `body`, and exits with 0 unless an expectation in it failed.
/// It is killed if it is still there when this object or the parent ends.
class Child {
public:
    explicit Child(const std::function<void()>& body);
    Child(const Child&) = delete;
    Child& operator=(const Child&) = delete;
    ~Child() { kill(); }

    /// Waits for the end.
    [[nodiscard]] bool succeeded();
    void kill();
    [[nodiscard]] pid_t pid() const { return pid_; }

private:
    pid_t pid_;
};

inline bool passes_in_child(const std::function<void()>& body) { return Child{body}.succeeded(); }

/// Counts that pass between a test and its forked children.
class Signals {
public:
    Signals();
    Signals(const Signals&) = delete;
    Signals& operator=(const Signals&) = delete;
    ~Signals();

    std::atomic<std::uint64_t>& operator[](std::size_t index) const { return words_[index]; }

    /// Fails the test after a minute.
    void await(std::size_t index, std::uint64_t at_least = 1) const;

private:
    std::atomic<std::uint64_t>* words_;
};

/// For a child: sleeps until it is killed.
[[noreturn]] void hang();

/// Whether this process may make mount and PID namespaces.
bool has_namespaces();

/// For a child: gives it an empty /dev/shm of its own, which nothing outside can see.
void use_private_tmpfs(std::size_t size);

/// For a child: its next child will be process 1 of a new PID namespace.
void unshare_pids();

/// What the file system at /dev/shm counts as used.
std::size_t tmpfs_used();

/// Lets the address space grow by only `extra` bytes from now on.
void limit_address_space(std::size_t extra);

}  // namespace varena::test
