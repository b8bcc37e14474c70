#pragma once

#include <memory>
#include <string>
#include <unordered_map>

#include <varena/core/misuse.hpp>
#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>
#include <varena/vm/detail/sparse_table.hpp>

#include "shared/format/channel_layout.hpp"
#include "shared/protocol/names.hpp"
#include "shared/protocol/participants.hpp"
#include "shared/race_detector.hpp"
#include "shared/slab_cache.hpp"

namespace varena::detail::shared {

/// A channel, as its opening sees it: the dead may hold blocks in it that reaping does not reach.
class Recoverable {
public:
    virtual void recover_from_deaths() noexcept = 0;

protected:
    ~Recoverable() = default;
};

/// One opening of an arena by one process: the mapping, and the participant's private state.
///
/// All that stands for ownership in the arena lies in `Local`, which a fork wipes. So a child owns
/// nothing of its parent's, and joins under a new *session* at its first need. Any thread may call.
/// Each has a row of slab caches, and the mutex guards the counts of holds and the common row.
class Attachment {
public:
    /// The arguments are those of `Image`. It is no participant before `join`.
    template <class How>
        requires std::constructible_from<Image, os::SharedFile, How>
    Attachment(os::SharedFile file, const How& how) : image_(std::move(file), how) {
        prepare();
    }
    Attachment(const Attachment&) = delete;
    Attachment& operator=(const Attachment&) = delete;
    ~Attachment();

    static Attachment& of(std::byte* base) noexcept {
        return *static_cast<Attachment*>(SharedMapping::owner_of(base));
    }

    [[nodiscard]] const Image& image() const noexcept { return image_; }

    /// The name that goes with the last user, if the arena has that option. Unset, it is looked
    /// for.
    void set_name(std::string name) noexcept { name_ = std::move(name); }

    /// Reaps and takes a seat, unless this process has one. `try_join` records why it failed.
    void join();
    bool try_join() noexcept;

    /// As `join`, but reaps only if no seat is free.
    void take_seat();

    /// Differs between a process and its forked children, and is 0 before `join`.
    [[nodiscard]] std::uint64_t session() const noexcept { return local_[0].session.load(); }

    /// Whether this process has joined as a forked child.
    [[nodiscard]] bool is_inherited() const noexcept { return session() > 1; }

    [[nodiscard]] bool is_read_only() const noexcept { return read_only_; }

    /// For an opening that has not been handed out yet.
    void make_read_only() {
        image_.protect_blocks();
        read_only_ = true;
    }

    /// In a read-only opening, the first throws `std::system_error` and the second reports misuse.
    void expect_writable() const;
    [[nodiscard]] bool check_writable(const void* pointer) const noexcept;

    /// The calling thread's cache for a usual request, or else null or an empty one, as all of a
    /// read-only opening's are.
    [[nodiscard, gnu::always_inline]] SlabCache* usual_cache(std::size_t size,
                                                             std::size_t align) const noexcept {
        if (size > max_tabled_size ||
            (align != default_alignment && (align > default_alignment || !is_power_of_two(align))))
            [[unlikely]]
            return nullptr;
        return &rows_.guess_own().caches[class_of(size)];
    }

    /// The calling thread's cache for any small request, or null if it has none.
    [[nodiscard]] SlabCache* any_cache(std::size_t size, std::size_t align) const noexcept {
        const std::size_t padded = size_for_alignment(size, align);
        Row* own = rows_.find_own();
        return own != nullptr && padded <= max_small ? &own->caches[class_of(padded)] : nullptr;
    }

    /// This process must hold the region.
    [[gnu::always_inline]] void* try_allocate_usual(RegionId region, std::size_t size,
                                                    std::size_t align) noexcept {
        SlabCache* cache = usual_cache(size, align);
        return cache != nullptr ? cache->try_pop(image_, region) : nullptr;
    }

    /// Before it refuses, it waits up to `settling` for others that are releasing memory.
    void* allocate(RegionId region, std::size_t size, std::size_t align,
                   std::chrono::milliseconds settling = usual_settling) noexcept;

    /// A size, where it is right, tells the cache long before the chunk's state does. 0 is none.
    [[gnu::always_inline]] void deallocate(void* pointer, std::size_t size) noexcept {
        race_detector::going_out(image_);
        if (!try_free_into(rows_.guess_own(), pointer, size)) [[unlikely]]
            deallocate_slow(pointer, size);
    }

    /// As `deallocate`, for a block of a region that this process does not hold. If the region has
    /// ended, the block went with it, and its place may be another's. Then nothing is freed.
    void deallocate_unheld(RegionId region, void* pointer, std::size_t size) noexcept;

    /// For whoever has changed a block's tag to free, outside its own cache.
    void after_free(const Block& block) noexcept;

    /// `reap` calls on these too.
    void add_recoverable(const std::shared_ptr<Recoverable>& recoverable);
    void remove_recoverable(const Recoverable& recoverable) noexcept;

    std::size_t reap();
    std::size_t trim() noexcept;

    // These need `join`. Holds are counted.

    RegionId begin_region(RegionKind kind);

    /// Where this process prepares blocks for its channels. It lasts while the opening has a
    /// channel, or the region a block.
    RegionId staging_region();

    bool try_hold(RegionId region) noexcept;
    void let_go(RegionId region) noexcept;

    /// Sets or removes a name. Throws `OutOfMemory` if there is no room.
    Rebinding rebind(const Key& key, std::optional<Binding> binding,
                     const Expectation& condition = Expectation::always());

    [[nodiscard]] Actor actor() noexcept { return {image_, names_, local_[0].membership.id}; }
    [[nodiscard]] NameIndex& names() noexcept { return names_; }

    [[nodiscard]] bool holds(RegionId region) const noexcept {
        return local_[0].holds[region.slot % (most_regions + 1)].incarnation == region.incarnation;
    }

private:
    struct Row {
        std::array<SlabCache, class_count> caches;
        std::size_t frontier;  ///< Past all their slabs.
    };

    struct Held {
        std::atomic<std::uint32_t> incarnation;
        std::size_t count;
    };

    /// A request that found no room, in a size class or for a run.
    struct Refusal {
        std::size_t kind;
        std::size_t count;
        std::size_t align;
        std::uint64_t room;  ///< From `watch_room`, before the last search.
    };

    /// A forked child finds all of this as zeros, and so owns and holds nothing of its parent's.
    struct Local {
        std::atomic<std::uint64_t> session;
        Membership membership;
        std::uint32_t next_region;
        std::atomic<std::uint64_t> staging;  ///< As from `pack`, or 0.
        std::array<std::atomic<bool>, max_threads> has_row;
        std::array<Held, most_regions + 1> holds;
        std::array<Refusal, class_count + 1> refusals;  // The last of each kind, under the mutex.
        Row common_row;  // For the threads that get none of their own, under the mutex.
    };

    [[gnu::always_inline]] bool try_free_into(Row& row, void* pointer, std::size_t size) noexcept {
        const std::size_t position = image_.position_of(pointer);
        if (position / chunk_size >= row.frontier) [[unlikely]]
            return false;
        const ChunkState state = image_.state(position / chunk_size);
        if (size - 1 < max_tabled_size) [[likely]]
            return row.caches[class_of(size)].try_push(position, state);
        return state.size_class() < class_count &&
               row.caches[state.size_class()].try_push(position, state);
    }

    void prepare();
    std::optional<RegionId> try_begin_region(RegionKind kind) noexcept;

    void* allocate_slow(RegionId region, std::size_t size, std::size_t align,
                        std::chrono::milliseconds settling) noexcept;
    void* allocate_small(RegionId region, std::size_t size_class) noexcept;
    void* allocate_large(RegionId region, std::size_t count, std::size_t align) noexcept;
    [[gnu::noinline]] void deallocate_slow(void* pointer, std::size_t size) noexcept;
    void flush(Row& row) noexcept;
    Row* own_row(std::size_t thread, std::size_t size_class) noexcept;
    void gather_own() noexcept;
    bool is_still_refused(const Refusal& request) noexcept;

    SparseTable<Local> local_{1};
    ThreadTable<Row, InChild::zeroed> rows_;
    Image image_;
    NameIndex names_{image_};
    ForkSafeMutex mutex_;
    std::unique_ptr<os::SpareOpening> spare_;  // Not in `Local`, where a child would leak it.
    std::uint64_t sessions_ = 0;
    std::string name_;
    // Under the mutex.
    std::unordered_map<const Recoverable*, std::weak_ptr<Recoverable>> recoverables_;
    bool read_only_ = false;
};

}  // namespace varena::detail::shared
