#pragma once

#include <cstddef>
#include <filesystem>
#include <string_view>

#include <varena/core/errors.hpp>
#include <varena/vm/detail/shared_file.hpp>

namespace varena {

namespace detail {

/// A whole file, mapped once at a multiple of 2 MiB, behind one private page.
class SharedMapping {
public:
    static constexpr std::size_t alignment = 2_MiB;

    SharedMapping() noexcept = default;
    SharedMapping(os::SharedFile file, bool writable);
    SharedMapping(SharedMapping&& other) noexcept;
    SharedMapping& operator=(SharedMapping&& other) noexcept;
    ~SharedMapping();

    [[nodiscard]] const os::SharedFile& file() const noexcept { return file_; }
    [[nodiscard]] std::byte* data() const noexcept { return data_; }
    [[nodiscard]] std::size_t size() const noexcept { return size_; }

    /// Makes all from `offset` on read-only.
    void protect_from(std::size_t offset) const;

    /// A pointer that is this process's own. With it, an object in shared memory finds the state
    /// of whichever process looks at it.
    static void*& owner_of(std::byte* data) noexcept {
        return *pointer_to<void*>(address_of(data) - sizeof(void*));
    }

private:
    os::SharedFile file_;
    std::byte* data_ = nullptr;
    std::size_t size_ = 0;
};

/// Throws `std::invalid_argument` unless the owner may read and write.
void check_mode(const char* who, unsigned mode);

}  // namespace detail

struct SharedSegmentOptions {
    unsigned mode = 0600;  ///< The permissions, whatever the umask.
};

/// Shared memory that reserves its size and commits in pieces. What one process commits is usable
/// at once in all, and no address changes. Touch only what is committed: on a full tmpfs, anything
/// else raises SIGBUS.
///
/// A name is one as for `shm_open`, with or without the leading slash. A bad one gives
/// `std::invalid_argument`, and the system's failures give `std::system_error`.
class SharedSegment {
public:
    using Options = SharedSegmentOptions;
    static constexpr const char* name = "SharedSegment";

    /// Holds nothing.
    SharedSegment() noexcept = default;

    /// Reserves `size` bytes, rounded up to whole pages. Fails if the name is taken.
    [[nodiscard]] static SharedSegment create(std::string_view segment_name, std::size_t size,
                                              const Options& options = {});
    [[nodiscard]] static SharedSegment open(std::string_view segment_name);

    /// The same at a path, which must lie on a tmpfs.
    [[nodiscard]] static SharedSegment create_at(const std::filesystem::path& path,
                                                 std::size_t size, const Options& options = {});
    [[nodiscard]] static SharedSegment open_at(const std::filesystem::path& path);

    /// Has no name: pass `fd()` to the other process.
    [[nodiscard]] static SharedSegment create_anonymous(std::size_t size,
                                                        const Options& options = {});

    /// The caller keeps its descriptor, and may close it.
    [[nodiscard]] static SharedSegment from_fd(int fd);

    /// Those who are attached go on. False if there is no such name. A segment has no header, so
    /// these remove whatever file is there.
    static bool remove(std::string_view segment_name);
    static bool remove_at(const std::filesystem::path& path);

    /// Makes the pages of a range usable. New ones read as zeros. Throws `OutOfMemory`, after which
    /// a part of the range may be committed.
    void commit(std::size_t offset, std::size_t size) {
        if (!try_commit(offset, size)) detail::raise_refusal(name, size, 1);
    }
    [[nodiscard]] bool try_commit(std::size_t offset, std::size_t size) noexcept;
    void commit_to(std::size_t size) { commit(0, size); }

    /// Gives back the whole pages within a range, for all processes. Returns how much
    /// that released.
    std::size_t decommit(std::size_t offset, std::size_t size) noexcept;
    std::size_t decommit_from(std::size_t size) noexcept { return decommit(size, unlimited); }

    [[nodiscard]] std::byte* data() const noexcept { return mapping_.data(); }
    [[nodiscard]] std::size_t reserved() const noexcept { return mapping_.size(); }

    /// By all processes together, as the kernel counts it.
    [[nodiscard]] std::size_t committed() const noexcept { return mapping_.file().allocated(); }

    /// The segment's own descriptor, which closes on exec. -1 if the program has closed or replaced
    /// it.
    [[nodiscard]] int fd() const noexcept { return mapping_.file().fd(); }

private:
    explicit SharedSegment(detail::os::SharedFile file) : mapping_(std::move(file), true) {}
    static SharedSegment create_named(const std::string& checked_name, std::size_t size,
                                      const Options& options);

    detail::SharedMapping mapping_;
};

}  // namespace varena
