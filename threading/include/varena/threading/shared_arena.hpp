#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <varena/core/memory_map.hpp>
#include <varena/threading/detail/shared/setting.hpp>
#include <varena/threading/region.hpp>
#include <varena/threading/shared_error.hpp>
#include <varena/threading/timeout.hpp>

namespace varena {

namespace detail::shared {
class Attachment;
struct Opened;
}  // namespace detail::shared

/// Fixed when the arena is created.
struct SharedArenaOptions {
    /// The most bytes of blocks, rounded up to 64 KiB. It is only reserved. At most 2 TiB.
    std::size_t capacity = 1_GiB;
    std::size_t max_participants = 256;                 ///< Attachments at once. At most 1,024.
    std::size_t max_regions = 2048;                     ///< At most 4,095.
    std::size_t max_names = 2048;                       ///< At most 16,384.
    detail::shared::Setting<unsigned, 0600> mode = {};  ///< The permissions, whatever the umask.
    /// The arena's name goes with its last user. If all were killed, it goes at the next opening.
    bool remove_when_unused = false;
};

/// What an audit found wrong.
struct CheckReport {
    std::vector<std::string> problems;  ///< The first hundred.

    [[nodiscard]] bool ok() const noexcept { return problems.empty(); }
};

/// Memory that processes share, and that stays whole when any of them dies at any instruction.
/// Every call is safe from any thread. A request that would be refused first gives others up to a
/// quarter of a second to finish releasing memory. Apart from that, only `wait_for` waits for
/// another process.
///
/// Each opening is one participant, which copies of the object share. A forked child becomes a
/// participant of its own when it first needs to.
///
/// An opening upgrades an arena of an earlier format. It fails with `EBUSY` while a program of that
/// format is attached.
///
/// An arena's name is one as for `shm_open`, with or without the leading slash. Bad names and
/// options give `std::invalid_argument`, limits give `OutOfMemory`, and all else gives
/// `std::system_error` with a `SharedError` or a `std::errc`.
class SharedArena {
public:
    using Options = SharedArenaOptions;
    static constexpr const char* name = "SharedArena";

    /// Fails if the name is taken.
    static SharedArena create(std::string_view arena_name, const Options& options = {});
    [[nodiscard]] static SharedArena open(std::string_view arena_name);

    /// An arena that exists keeps its own options. If `mode` is named and the arena has a wider
    /// one, this throws `SharedError::mismatch`.
    static SharedArena open_or_create(std::string_view arena_name, const Options& options = {});

    /// A write to a block faults. A call that would change something throws `std::system_error`, or
    /// reports misuse if it is `noexcept`. This guards against a reader's bugs, not against an
    /// enemy: it still writes the tables, to hold what it reads, and needs the right to.
    [[nodiscard]] static SharedArena open_read_only(std::string_view arena_name);

    // The same with a path on a tmpfs, for containers that share a volume.
    static SharedArena create_at(const std::filesystem::path& path, const Options& options = {});
    [[nodiscard]] static SharedArena open_at(const std::filesystem::path& path);
    static SharedArena open_or_create_at(const std::filesystem::path& path,
                                         const Options& options = {});
    [[nodiscard]] static SharedArena open_read_only_at(const std::filesystem::path& path);

    /// Has no name: pass `fd()` to the other process.
    [[nodiscard]] static SharedArena create_anonymous(const Options& options = {});

    /// The caller keeps its descriptor, and may close it.
    [[nodiscard]] static SharedArena from_fd(int fd);

    /// Those who are attached go on. False if there is no such name. Refuses what is not an arena.
    static bool remove(std::string_view arena_name);
    static bool remove_at(const std::filesystem::path& path);

    // A move copies, so that no object is ever empty.
    SharedArena(const SharedArena&) noexcept = default;
    SharedArena& operator=(const SharedArena&) noexcept = default;
    ~SharedArena() = default;

    /// Whether this opening made the arena.
    [[nodiscard]] bool created() const noexcept { return created_; }

    [[nodiscard]] bool read_only() const noexcept;

    /// The arena's own descriptor, which closes on exec. -1 if the program has closed or replaced
    /// it.
    [[nodiscard]] int fd() const noexcept;

    [[nodiscard]] Region make_region();

    /// The result keeps the version that it found, while newer ones replace it.
    [[nodiscard]] std::optional<Region> find(std::string_view region_name) const;

    /// As `find`, but sleeps until the name exists. Nothing if the time runs out.
    [[nodiscard]] std::optional<Region> wait_for(std::string_view region_name,
                                                 const Timeout& timeout) const;

    /// Sleeps until the name shows another version than `seen`: see `Region::try_publish`. While
    /// the name is unpublished, it goes on waiting.
    [[nodiscard]] std::optional<Region> wait_for(std::string_view region_name,
                                                 const Timeout& timeout, const Region& seen) const;

    /// False if there is no such name.
    bool unpublish(std::string_view region_name);

    /// The published names, sorted.
    [[nodiscard]] std::vector<std::string> names() const;

    /// Frees a block of any region, whoever allocated it. Ignores null. The size is only a hint,
    /// which makes it quicker.
    void deallocate(void* block, std::size_t size = 0,
                    std::size_t align = default_alignment) noexcept;

    /// For anything but a live block it reports misuse, and gives a stale handle.
    [[nodiscard]] Handle handle_of(const void* block) const noexcept;

    /// A number that is the same in all processes. Null and 0 stand for each other. Both throw
    /// `std::out_of_range` for what lies outside the arena's blocks.
    [[nodiscard]] std::size_t offset_of(const void* pointer) const;
    template <class T = void>
        requires detail::Object<T> || std::is_void_v<T>
    [[nodiscard]] T* at(std::size_t offset) const {
        return static_cast<T*>(address_at(offset));
    }

    [[nodiscard]] bool owns(const void* pointer) const noexcept;

    /// Releases what dead participants held, also in channels, and returns their number.
    std::size_t reap();

    /// Reaps, and gives free chunks back to the system. The slabs that other processes, and other
    /// living threads, allocate from stay. Returns the number of bytes released.
    std::size_t trim() noexcept;

    /// Reads every block's tag. `used` is the usable size of the live blocks, and `peak` the end of
    /// the highest chunk ever used. `committed` is what the tmpfs counts, metadata included.
    /// `reserved` is the capacity.
    [[nodiscard]] Stats stats() const noexcept;

    /// Audits the metadata, while others work. What a dead participant left is no fault.
    [[nodiscard]] CheckReport check() const;

    [[nodiscard]] MemoryMap memory_map() const;

private:
    friend detail::shared::RegionAccess;

    explicit SharedArena(detail::shared::Opened opened) noexcept;

    [[nodiscard]] void* address_at(std::size_t offset) const;

    std::shared_ptr<detail::shared::Attachment> attachment_;
    bool created_;
};

}  // namespace varena
