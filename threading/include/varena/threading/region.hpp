#pragma once

#include <memory>
#include <string_view>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/stats.hpp>
#include <varena/threading/handle.hpp>
#include <varena/threading/shared_allocator.hpp>

namespace varena {

class SharedArena;

namespace detail::shared {
class Hold;
struct Expectation;
struct RegionAccess;
}  // namespace detail::shared

/// A set of blocks in a shared arena, and an `Allocator` for any thread. The blocks live while the
/// region has a name, or a `Region` in a living process holds it. No destructor runs when they go.
///
/// A copy holds the same region. Each keeps its process attached to the arena. In a forked child
/// an inherited `Region` holds from its first use on, if the region still lives by then.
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

    /// The same as `SharedArena::deallocate`.
    void deallocate(void* block, std::size_t size = 0,
                    std::size_t align = default_alignment) noexcept;

    /// Succeeds if the block has room, and would be at least half used.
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
    /// several names. Throws `std::invalid_argument`, or `OutOfMemory` past `max_names`.
    void publish(std::string_view region_name, const void* root = nullptr);

    /// As `publish`, but only if the name is absent. Of all who race, exactly one gets true.
    bool try_publish(std::string_view region_name, const void* root = nullptr);

    /// Only if the name still shows the version `seen`: its region and its root, in whichever
    /// opening it was found. Throws `std::invalid_argument` if `seen` is empty or of another arena.
    bool try_publish(std::string_view region_name, const void* root, const Region& seen);

    /// What was published with the name by which this object was found, or last published.
    template <class T = void>
        requires detail::Object<T> || std::is_void_v<T>
    [[nodiscard]] T* root() const noexcept {
        return held() ? static_cast<T*>(const_cast<void*>(root_)) : nullptr;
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

    Region(std::shared_ptr<detail::shared::Hold> hold, const void* root) noexcept
        : hold_(std::move(hold)), root_(root) {}

    bool publish_if(std::string_view region_name, const void* root,
                    const detail::shared::Expectation& condition);

    /// These two throw `std::invalid_argument` if nothing is held.
    [[nodiscard]] std::byte* arena() const;
    [[nodiscard]] detail::shared::RegionId id() const;

    std::shared_ptr<detail::shared::Hold> hold_;
    const void* root_ = nullptr;
};

}  // namespace varena
