#pragma once

#include <concepts>
#include <cstddef>
#include <span>
#include <type_traits>

namespace varena {

/// `allocate` throws when it refuses, `try_allocate` returns null, and `deallocate` takes the size
/// and the alignment that the block was asked for with.
template <class A>
concept Allocator = requires(A& allocator, void* block, std::size_t bytes) {
    { allocator.allocate(bytes, bytes) } -> std::same_as<void*>;
    { allocator.try_allocate(bytes, bytes) } noexcept -> std::same_as<void*>;
    { allocator.deallocate(block, bytes, bytes) } noexcept;
};

/// Tells its own blocks from all others.
template <class A>
concept OwningAllocator = Allocator<A> && requires(const A& allocator, const void* block) {
    { allocator.owns(block) } noexcept -> std::same_as<bool>;
};

/// Can sometimes change a block's size without moving it.
template <class A>
concept ResizingAllocator = Allocator<A> && requires(A& allocator, void* block, std::size_t bytes) {
    { allocator.try_resize(block, bytes, bytes) } noexcept -> std::same_as<bool>;
};

/// Releases everything allocated since a marker.
template <class A>
concept RewindingAllocator = Allocator<A> && requires(A& allocator) {
    { allocator.rewind(allocator.marker()) } noexcept;
};

/// Releases everything allocated since `push_frame()`, when the frame is destroyed.
template <class A>
concept FramedAllocator = Allocator<A> && requires(A& allocator) {
    { allocator.push_frame().pop() } noexcept;
};

/// Lends memory in large pieces. `try_lease(n)` gives at least `n` bytes at the default alignment,
/// or an empty span. `release` takes back exactly the span that was given.
template <class S>
concept SegmentSource = requires(S& source, std::size_t bytes, std::span<std::byte> segment) {
    { source.try_lease(bytes) } noexcept -> std::same_as<std::span<std::byte>>;
    { source.release(segment) } noexcept;
};

/// Address space with a usable prefix that can grow, and that starts out as zeros: a `Segment`.
template <class R>
concept Reservation = std::constructible_from<R, std::size_t> && requires(R& range, std::size_t n) {
    { range.data() } -> std::same_as<std::byte*>;
    { range.reserved() } -> std::same_as<std::size_t>;
    { range.try_commit_to(n) } noexcept -> std::same_as<bool>;
    { range.purge(n, n) } noexcept -> std::same_as<std::size_t>;
};

namespace detail {

/// What an allocator can hold. The type may be incomplete where a container is only declared.
template <class T>
concept Object = std::is_object_v<T>;

template <class T>
concept ObjectOrVoid = Object<T> || std::is_void_v<T>;

template <class T, class... Args>
concept Makeable = std::constructible_from<T, Args...> || std::is_aggregate_v<T>;

}  // namespace detail
}  // namespace varena
