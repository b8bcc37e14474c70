#pragma once

#include <memory>
#include <string_view>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/stats.hpp>
#include <varena/threading/detail/shared/lifetime_bound.hpp>
#include <varena/threading/detail/shared/shareable.hpp>
#include <varena/threading/handle.hpp>
#include <varena/threading/shared_allocator.hpp>

namespace varena {

class SharedArena;
template <detail::Object T>
class SharedArray;

namespace detail::shared {
class Hold;
struct RegionAccess;
}  // namespace detail::shared

/// A set of blocks in a shared arena, and an `Allocator` for any thread. The blocks live while the
/// region has a name, or a `Region` in a living process holds it. No destructor runs when they go.
///
/// A copy holds the same region. Each keeps its process attached to the arena. In a forked child
/// an inherited `Region` holds from its first use on, if the region still lives by then, or from
/// when the child reaps a process that held the region.
///
/// While `make` builds an object, plain copies of containers on a `SharedAllocator` go to this
/// region.
class Region : public detail::AllocatorBase<Region, detail::Destruction::by_caller> {
public:
    static constexpr const char* name = "Region";

    /// Holds nothing, and refuses every request.
    Region() noexcept = default;

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept;

    // As on every allocator, and in a read-only opening they throw `std::system_error`.
    [[nodiscard]] void* allocate(std::size_t size, std::size_t align = default_alignment);
    [[nodiscard]] void* reallocate(void* block, std::size_t old_size, std::size_t new_size,
                                   std::size_t align = default_alignment);

    /// A large block that has to move to grow a little gets a quarter more, if there is room.
    [[nodiscard]] void* try_reallocate(void* block, std::size_t old_size, std::size_t new_size,
                                       std::size_t align = default_alignment) noexcept;

    /// The same as `SharedArena::deallocate`.
    void deallocate(void* block, std::size_t size = 0,
                    std::size_t align = default_alignment) noexcept;

    /// Succeeds if the block has room, and would be at least half used. A block of over 32 KiB
    /// also grows into the free space after it.
    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept;

    /// Moves a block into this region without copying it, and makes its handles stale. Null if the
    /// handle is stale already, so of all who try, exactly one gets the block. Also null for
    /// the block of a queue or a topic.
    [[nodiscard]] void* adopt(Handle handle) noexcept;

    template <class T = void>
        requires detail::Object<T> || std::is_void_v<T>
    [[nodiscard]] SharedAllocator<T> allocator() const {
        return {arena(), id()};
    }

    /// Gives the region a name of 1 to 224 bytes, in one atomic step that replaces the name's
    /// previous holder. `root` is null or points into one of the region's blocks. A region can have
    /// several names. Throws `std::invalid_argument`, also for the name of a queue or a topic, or
    /// `OutOfMemory` past `max_names`.
    void publish(std::string_view region_name, const void* root = nullptr) {
        replace(region_name, {root});
    }

    /// As `publish`, but only if the name is absent. Of all who race, exactly one gets true.
    bool try_publish(std::string_view region_name, const void* root = nullptr) {
        return try_replace(region_name, {root}, nullptr);
    }

    /// Only if the name still shows the version `seen`: its region and its root, in whichever
    /// opening it was found. Throws `std::invalid_argument` if `seen` is empty or of another arena.
    bool try_publish(std::string_view region_name, const void* root, const Region& seen) {
        return try_replace(region_name, {root}, &seen);
    }

    // These three see the root's type. They do not compile for one that cannot work in another
    // process, and they note a class's size for `root<T>()`.

    template <detail::Object T>
    void publish(std::string_view region_name, T* root) {
        replace(region_name, detail::shared::checked_root(root));
    }
    template <detail::Object T>
    bool try_publish(std::string_view region_name, T* root) {
        return try_replace(region_name, detail::shared::checked_root(root), nullptr);
    }
    template <detail::Object T>
    bool try_publish(std::string_view region_name, T* root, const Region& seen) {
        return try_replace(region_name, detail::shared::checked_root(root), &seen);
    }

    /// With an array of this region as the root, for `array_in` and for Python.
    template <detail::Object T>
    void publish(std::string_view region_name, const SharedArray<T>& array) {
        replace(region_name, {array.bytes().data()});
    }

    /// What was published with the name by which this object was found, or last published. Throws
    /// `std::invalid_argument` if a `T` is larger than the class that was published, or than what
    /// the root's block has from there on.
    template <class T = void>
        requires detail::Object<T> || std::is_void_v<T>
    [[nodiscard]] T* root() const noexcept(std::is_void_v<T>) VARENA_DETAIL_LIFETIME_BOUND {
        if (!held()) return nullptr;
        if constexpr (!std::is_void_v<T>) {
            if constexpr (requires { sizeof(T); }) expect_root_of(sizeof(T));
        }
        return static_cast<T*>(const_cast<void*>(root_.pointer));
    }

    /// Lets go now, instead of in the destructor.
    void release() noexcept { *this = Region{}; }

    /// Whether this object holds a region.
    [[nodiscard]] bool held() const noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept;

    /// Counts the region's blocks at their usable size. `peak` is the same as `used`.
    [[nodiscard]] Stats stats() const noexcept;

private:
    friend detail::shared::RegionAccess;
    friend detail::Hooks;
    [[nodiscard]] SharedAllocator<void> adapter_for_made_objects() const { return allocator(); }

    Region(std::shared_ptr<detail::shared::Hold> hold, detail::shared::Root root) noexcept
        : hold_(std::move(hold)), root_(root) {}

    void replace(std::string_view region_name, detail::shared::Root root);

    /// Only if the name shows `seen`, or without that, if it is absent.
    bool try_replace(std::string_view region_name, detail::shared::Root root, const Region* seen);

    void expect_root_of(std::size_t size) const;

    /// These two throw `std::invalid_argument` if nothing is held.
    [[nodiscard]] std::byte* arena() const;
    [[nodiscard]] detail::shared::RegionId id() const;

    std::shared_ptr<detail::shared::Hold> hold_;
    detail::shared::Root root_;
};

}  // namespace varena
