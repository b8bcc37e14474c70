#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#include <boost/interprocess/offset_ptr.hpp>

#include <varena/core/detail/construction.hpp>
#include <varena/core/errors.hpp>

namespace varena {

class Region;

/// A pointer that can be stored in a shared arena, and is right at any mapping address.
template <class T>
    requires detail::Object<T> || std::is_void_v<T>
using SharedPointer = boost::interprocess::offset_ptr<T>;

namespace detail::shared {

/// Tells a region from all that had its slot before.
struct RegionId {
    std::uint32_t slot = 0;
    std::uint32_t incarnation = 0;

    friend bool operator==(const RegionId&, const RegionId&) = default;
};

/// `arena` is the start of this process's mapping. The first throws as `Region::allocate` does.
void* allocate_in(std::byte* arena, RegionId region, std::size_t size, std::size_t align);
void deallocate_in(std::byte* arena, RegionId region, void* block, std::size_t size) noexcept;

}  // namespace detail::shared

/// Lets a Boost.Container container live in a region, where any process can use it. Get one from
/// `Region::allocator<T>()`. It does not keep the region alive: a `Region` or a name must, for as
/// long as the container is used.
///
/// Elements take their container's allocator, and assignment leaves a container in its own region.
/// A plain copy of a container goes to the region in which `Region::make` or `construct` is
/// building an object just then, and otherwise to the original's.
template <class T>
    requires detail::Object<T> || std::is_void_v<T>
class SharedAllocator {
public:
    using value_type = T;
    using pointer = SharedPointer<T>;
    using propagate_on_container_swap = std::true_type;

    template <class U>
        requires(!std::same_as<U, T>)
    SharedAllocator(const SharedAllocator<U>& other) noexcept
        : arena_(other.arena_), region_(other.region_) {}

    [[nodiscard]] pointer allocate(std::size_t count) {
        const std::size_t size = detail::saturating_multiply(count, sizeof(T));
        void* block = detail::shared::allocate_in(arena_.get(), region_, size, alignof(T));
        return pointer{static_cast<T*>(block)};
    }

    /// Frees nothing if the region has ended, since the block went with it.
    void deallocate(const pointer& block, std::size_t count) noexcept {
        detail::shared::deallocate_in(arena_.get(), region_, static_cast<void*>(block.get()),
                                      count * sizeof(T));
    }

    template <detail::Object U, class... Args>
        requires detail::BuiltByAdapter<U, SharedAllocator<void>, Args...>
    void construct(U* place, Args&&... args) const {
        detail::construct_in<U>(SharedAllocator<void>{*this}, place, std::forward<Args>(args)...);
    }

    [[nodiscard]] SharedAllocator select_on_container_copy_construction() const noexcept {
        const auto* target = detail::CopyTarget::find<SharedAllocator<void>>();
        return target != nullptr ? SharedAllocator{*target} : *this;
    }

    template <detail::ObjectOrVoid U>
    bool operator==(const SharedAllocator<U>& other) const noexcept {
        return arena_ == other.arena_ && region_ == other.region_;
    }

private:
    friend Region;
    template <class U>
        requires detail::Object<U> || std::is_void_v<U>
    friend class SharedAllocator;

    SharedAllocator(std::byte* arena, detail::shared::RegionId region) noexcept
        : arena_(arena), region_(region) {}

    // Stored arenas contain these two, so they never change.
    SharedPointer<std::byte> arena_;
    detail::shared::RegionId region_;
};

static_assert(sizeof(SharedAllocator<int>) == 16);

}  // namespace varena
