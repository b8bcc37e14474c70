#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

#include <varena/vm/detail/shared_file.hpp>

namespace varena::detail::os {

/// An opening of a file that is kept for one lock at a time, since a process may lose the right to
/// make another. A forked child finds it closed.
class SpareOpening {
public:
    explicit SpareOpening(const SharedFile& file);

private:
    friend class ByteLock;
    Descriptor descriptor_;
    std::atomic<bool> busy_{false};
};

/// A lock on bytes of a file, which the kernel drops when the process dies, and only then.
/// A forked child does not inherit it, and must forget this object. All zeros holds nothing.
class ByteLock {
public:
    ByteLock() noexcept = default;

    /// Holds nothing if one of the bytes is locked. Throws `std::system_error`.
    ByteLock(const SharedFile& file, std::size_t first, std::size_t count,
             SpareOpening* spare = nullptr);

    ByteLock(ByteLock&& other) noexcept
        : page_(std::exchange(other.page_, nullptr)),
          spare_(std::exchange(other.spare_, nullptr)) {}
    ByteLock& operator=(ByteLock&& other) noexcept;
    ~ByteLock();

    /// From now on, forked children share the lock and this object. The lock goes when all of
    /// those objects have ended, or their processes have.
    [[nodiscard]] bool pass_to_children() const noexcept;

    explicit operator bool() const noexcept { return page_ != nullptr; }

private:
    void take(const SharedFile& file, int fd, std::size_t first, std::size_t count);

    void* page_ = nullptr;  // This mapping keeps the locked description open.
    SpareOpening* spare_ = nullptr;
};

/// True also in any doubt, such as when the file's descriptor is gone.
bool any_locked(const SharedFile& file, std::size_t first, std::size_t count) noexcept;

/// How many bytes the lock on a byte covers, or 0 if there is none. 1 in any doubt.
std::size_t lock_length(const SharedFile& file, std::size_t byte) noexcept;

/// Throws `std::system_error` if those calls cannot work here.
void expect_locks(const SharedFile& file);

}  // namespace varena::detail::os
