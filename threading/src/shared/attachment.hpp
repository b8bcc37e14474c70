#pragma once

#include <memory>
#include <string>

#include <varena/core/misuse.hpp>
#include <varena/threading/detail/threads/fork_safe_mutex.hpp>
#include <varena/threading/detail/threads/thread_table.hpp>
#include <varena/vm/detail/sparse_table.hpp>

#include "shared/protocol/names.hpp"
#include "shared/protocol/participants.hpp"
#include "shared/slab_cache.hpp"

namespace varena::detail::shared {

/// One opening of an arena by one process: the mapping, and the participant's private state.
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

    /// Reaps and takes a slot, unless this process has one. `try_join` records why it failed.
    void join();
    bool try_join() noexcept;

    /// Differs between a process and its forked children, and is 0 before `join`.
    [[nodiscard]] std::uint64_t session() const noexcept { return local_[0].session.load(); }

    /// Whether this process has joined as a forked child.
    [[nodiscard]] bool is_inherited() const noexcept { return session() > 1; }

    /// This process must hold the region.
    void* allocate(std::uint32_t region, std::size_t size, std::size_t align) noexcept {
        const std::size_t padded = size_for_alignment(size, align);
        Row* own = rows_.find(known_thread_index());
        if (padded <= max_small && own != nullptr) [[likely]] {
            SlabCache& cache = own->caches[class_of(padded)];
            if (!cache.empty()) [[likely]]
                return cache.pop(image_, region);
        }
        return allocate_slow(region, size, align);
    }

    void deallocate(void* pointer) noexcept {
        const std::size_t position = image_.position_of(pointer);
        const Block block = small_block_around(image_, position);
        if (block.tag == nullptr || block.position != position) [[unlikely]] {
            return deallocate_other(pointer);
        }
        const std::size_t size_class = block.state.size_class();
        Row* own = rows_.find(known_thread_index());
        if (own != nullptr && own->caches[size_class].try_push(block)) [[likely]]
            return;
        if (!try_free(*block.tag)) [[unlikely]]
            return misuse(MisuseKind::double_free, "SharedArena", pointer);
        image_.vacant(block.chunk(), size_class).set();
    }

    std::size_t reap() {
        return reap_participants(image_,
                                 session() != 0 ? local_[0].membership.spare.get() : nullptr);
    }
    std::size_t trim() noexcept;

    // These need `join`. Holds are counted.

    RegionId begin_region();
    bool try_hold(RegionId region) noexcept;
    void let_go(RegionId region) noexcept;

    /// Sets or removes a name. Returns whether it was there.
    bool rebind(std::string_view name, std::optional<Binding> binding);

    [[nodiscard]] bool holds(RegionId region) const noexcept {
        return local_[0].holds[region.slot % (most_regions + 1)].incarnation == region.incarnation;
    }

private:
    struct Row {
        std::array<SlabCache, class_count> caches;
    };

    struct Held {
        std::atomic<std::uint32_t> incarnation;
        std::size_t count;
    };

    /// A forked child finds all of this as zeros, and so owns and holds nothing of its parent's.
    struct Local {
        std::atomic<std::uint64_t> session;
        Membership membership;
        std::atomic<std::size_t> next_to_recycle;
        std::uint32_t next_region;
        std::array<std::atomic<bool>, max_threads> has_row;
        std::array<Held, most_regions + 1> holds;
        Row common_row;  // For the threads that get none of their own, under the mutex.
    };

    [[nodiscard]] Actor actor() const noexcept { return {image_, local_[0].membership.id}; }

    void prepare();
    std::optional<RegionId> try_begin_region() noexcept;

    void* allocate_slow(std::uint32_t region, std::size_t size, std::size_t align) noexcept;
    void* allocate_small(std::uint32_t region, std::size_t size_class) noexcept;
    void* allocate_large(std::uint32_t region, std::size_t size, std::size_t align) noexcept;
    [[gnu::noinline]] void deallocate_other(void* pointer) noexcept;
    void flush(Row& row) noexcept;
    Row* own_row(std::size_t thread, std::size_t size_class) noexcept;
    void reclaim() noexcept;

    SparseTable<Local> local_{1};
    ThreadTable<Row, InChild::zeroed> rows_;
    Image image_;
    ForkSafeMutex mutex_;
    std::uint64_t sessions_ = 0;
    std::string name_;
};

}  // namespace varena::detail::shared
