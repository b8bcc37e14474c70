#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

/// The system calls for shared memory. Failures are `std::system_error`, unless a call says more.
namespace varena::detail::os {

/// The name without its leading slash. Throws `std::invalid_argument` if it cannot be one.
std::string shared_name(std::string_view name);

/// The names of all shared memory that is a regular file, sorted.
std::vector<std::string> shared_names();

/// A lock on bytes of a file, which the kernel drops when the process dies, and only then.
/// A forked child does not inherit it, and must forget this object. All zeros holds nothing.
class ByteLock {
public:
    ByteLock() noexcept = default;
    ByteLock(ByteLock&& other) noexcept : page_(std::exchange(other.page_, nullptr)) {}
    ByteLock& operator=(ByteLock&& other) noexcept;
    ~ByteLock();

    explicit operator bool() const noexcept { return page_ != nullptr; }

private:
    friend class SharedFile;
    void* page_ = nullptr;  // This mapping is the only reference to the locked description.
};

/// An open file of shared memory.
class SharedFile {
public:
    SharedFile() noexcept = default;
    SharedFile(SharedFile&& other) noexcept
        : fd_(std::exchange(other.fd_, -1)), label_(std::move(other.label_)) {}
    SharedFile& operator=(SharedFile&& other) noexcept;
    ~SharedFile();

    /// A sparse file that no other process can see until `try_link(name)`.
    static SharedFile create_unlinked(const std::string& name, std::size_t size, unsigned mode);
    static SharedFile create_anonymous(std::size_t size, unsigned mode);

    /// Nothing if there is no such name.
    static std::optional<SharedFile> try_open(const std::string& name, bool writable);
    static SharedFile open(const std::string& name, bool writable);
    static SharedFile duplicate(int fd);

    /// False if the name is taken.
    [[nodiscard]] bool try_link(const std::string& name) const;

    /// Removes the name if it still stands for this file. Callers exclude each other by byte 0, and
    /// fail with EBUSY after five seconds behind one that is stopped.
    void unlink(const std::string& name) const;

    /// The directory is sticky, so only root and the file's owner may.
    [[nodiscard]] bool may_unlink() const noexcept;

    /// Backs a range, so that touching it cannot raise SIGBUS. A refusal records its reason, and
    /// may leave a part of the range backed.
    [[nodiscard]] bool allocate(std::size_t offset, std::size_t size) const noexcept;

    /// Whether the file system has that much free. A refusal records its reason.
    [[nodiscard]] bool has_room(std::size_t size) const noexcept;

    void punch(std::size_t offset, std::size_t size) const noexcept;

    /// Reads from the start without backing any hole. Returns the number of bytes read.
    [[nodiscard]] std::size_t read(std::span<std::byte> into) const;

    /// Holds nothing if one of the bytes is locked.
    [[nodiscard]] ByteLock try_lock(std::size_t first, std::size_t count) const;
    [[nodiscard]] bool any_locked(std::size_t first, std::size_t count) const noexcept;

    [[nodiscard]] std::size_t size() const noexcept;
    [[nodiscard]] std::size_t allocated() const noexcept;
    [[nodiscard]] int fd() const noexcept { return fd_; }

    /// What messages call the file, as it is and made safe to print.
    [[nodiscard]] const std::string& raw_label() const noexcept { return label_; }
    [[nodiscard]] std::string label() const;

    /// Throws the `std::system_error` for an errno value: "varena: cannot `action` `label`".
    [[noreturn]] void fail(const char* action, int error) const;

private:
    explicit SharedFile(std::string label) noexcept : label_(std::move(label)) {}
    void prepare(std::size_t size, unsigned mode) const;
    [[nodiscard]] bool is_named(const std::string& name) const;

    int fd_ = -1;
    std::string label_;
};

}  // namespace varena::detail::os
