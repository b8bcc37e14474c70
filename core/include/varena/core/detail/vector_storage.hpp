#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <memory>
#include <span>
#include <type_traits>
#include <utility>

#include <varena/core/detail/container_blocks.hpp>
#include <varena/core/detail/elements.hpp>

namespace varena::detail {

/// The memory of a `Vector`, and the lifetimes of the elements in it.
///
/// What is not inlined takes and returns values, and a `Build` does not refer to the vector. So its
/// address never escapes, and a loop of `push_back` keeps its pointers in registers.
template <Object T, Allocator A>
class VectorStorage {
public:
    explicit VectorStorage(A& allocator) noexcept : allocator_(&allocator) {}
    VectorStorage(const VectorStorage&) = delete;
    VectorStorage& operator=(const VectorStorage&) = delete;

    [[gnu::always_inline]] ~VectorStorage() {
        truncate(begin_);
        release(*allocator_, block(), stamp_);
    }

    [[nodiscard]] T* begin() const noexcept { return begin_; }
    [[nodiscard]] T* end() const noexcept { return end_; }
    [[nodiscard]] std::size_t size() const noexcept {
        return static_cast<std::size_t>(end_ - begin_);
    }
    [[nodiscard]] std::size_t capacity() const noexcept {
        return static_cast<std::size_t>(limit_ - begin_);
    }
    [[nodiscard]] A& allocator() const noexcept { return *allocator_; }

    /// Whether a reset has taken the block.
    [[nodiscard]] bool lost() const noexcept {
        return begin_ != nullptr &&
               !Hooks::ledger(*allocator_)
                    .holds(stamp_, untyped(begin_), held(*allocator_, capacity()).size);
    }

    /// `build(place)` constructs one element at the end.
    template <std::invocable<T*> Build>
    [[gnu::always_inline]] T& add_one(Build build) {
        if (end_ == limit_) [[unlikely]] {
            if (begin_ == nullptr) {
                end_ = limit_ = nullptr;  // As they are. The compiler then works out the sizes.
                grow(1, generous(1), 1, build);
            } else {
                grow(size() + 1, generous(size() + 1), 1, build);
            }
        } else {
            build(end_);
        }
        return *end_++;
    }

    /// `build(place)` constructs `count` elements at the end, or none. It runs once the memory is
    /// there, and while the old elements, which may be its arguments, are still in their places.
    template <std::invocable<T*> Build>
    [[gnu::always_inline]] void add(std::size_t count, Build build) {
        if (count > static_cast<std::size_t>(limit_ - end_)) {
            const std::size_t needed = saturating_add(size(), count);
            grow(needed, generous(needed), count, build);
        } else {
            build(end_);
        }
        end_ += count;
    }

    /// As `add`, for a new vector. It takes no spare room, and the elements need not be movable.
    template <std::invocable<T*> Build>
    [[gnu::always_inline]] void start(std::size_t count, Build build) {
        if (count == 0) return;
        adopt(settle(*allocator_, {}, stamp_, count, count));
        build(begin_);
        end_ += count;
    }

    [[gnu::always_inline]] void reserve(std::size_t count) {
        if (count > capacity()) grow(count, count, 0, [](T* /*place*/) {});
    }

    /// Makes room for `count` elements in all, unless `action` fails.
    template <std::invocable Action>
    void make_room(std::size_t count, Action action) {
        if (count <= capacity()) return action();
        grow(count, generous(count), 0, [&](T* /*place*/) { action(); });
    }

    void shrink_in_place() noexcept {
        if (resize(*allocator_, block(), stamp_, size())) adopt({begin_, size()});
    }

    [[gnu::always_inline]] void truncate(T* end) noexcept {
        std::destroy(end, end_);
        end_ = end;
    }

    void swap(VectorStorage& other) noexcept {
        std::swap(stamp_, other.stamp_);
        std::swap(begin_, other.begin_);
        std::swap(end_, other.end_);
        std::swap(limit_, other.limit_);
        std::swap(allocator_, other.allocator_);
    }

private:
    using Stamp = typename LedgerOf<A>::Stamp;

    struct Block {
        T* data;
        std::size_t capacity;
    };

    static void* untyped(T* data) noexcept { return const_cast<std::remove_cv_t<T>*>(data); }

    static Request request(A& allocator, std::size_t bytes) noexcept {
        return RawElement<T> ? raw_request(allocator, bytes) : Request{bytes, alignof(T)};
    }
    static Request wish(A& allocator, std::size_t count) noexcept {
        return request(allocator, saturating_multiply(count, sizeof(T)));
    }
    static Request held(A& allocator, std::size_t count) noexcept {
        return request(allocator, count * sizeof(T));
    }

    static consteval bool moves_over() {
        return std::is_nothrow_move_constructible_v<T> || !std::copy_constructible<T>;
    }

    [[nodiscard]] Block block() const noexcept { return {begin_, capacity()}; }

    [[nodiscard, gnu::always_inline]] std::size_t generous(std::size_t needed) const noexcept {
        constexpr std::size_t first = std::max<std::size_t>(256 / sizeof(T), 1);
        return std::max({needed, 2 * capacity(), first});
    }

    [[gnu::always_inline]] void adopt(Block block) noexcept {
        end_ = block.data + size();
        begin_ = block.data;
        limit_ = block.data + block.capacity;
        stamp_ = stamp_of(block);
    }

    [[nodiscard, gnu::always_inline]] Stamp stamp_of(Block block) const noexcept {
        return Hooks::ledger(*allocator_)
            .stamp(untyped(block.data), held(*allocator_, block.capacity).size);
    }

    template <std::invocable<T*> Build>
    [[gnu::always_inline]] void grow(std::size_t needed, std::size_t wanted, std::size_t count,
                                     Build&& build) {
        const Block room = find_room(needed, wanted);
        Undo undo{[&]() __attribute__((always_inline)) {
            const Block kept = give_up(*allocator_, block(), room, stamp_of(room));
            if (room.data == begin_) adopt(kept);
        }};
        const bool moving = room.data != begin_ && begin_ != nullptr;
        // Copies come first, so that none can be refused when an argument has been moved from.
        const std::size_t copies = moving && !moves_over() ? size() : 0;
        if constexpr (!moves_over())
            build_from(*allocator_, room.data, copies, static_cast<const T*>(begin_));
        Undo uncopy{[=] { std::destroy_n(room.data, copies); }};
        build(room.data + size());
        if (moving) leave(*allocator_, block(), stamp_, {room.data, size()}, count);
        uncopy.dismiss();
        undo.dismiss();
        adopt(room);
    }

    /// The present block, made larger, or a new one.
    [[gnu::always_inline]] Block find_room(std::size_t needed, std::size_t wanted) {
        if (begin_ == nullptr) {
            const auto [size, align] = wish(*allocator_, wanted);
            if (void* data = Hooks::try_allocate_at_hand(*allocator_, size, align))
                return {noted(*allocator_, data, size), wanted};
        }
        return settle(*allocator_, block(), stamp_, needed, wanted);
    }

    /// The same in a call. Near a limit, it takes less than `wanted`.
    [[gnu::noinline]] static Block settle(A& allocator, Block old, Stamp stamp, std::size_t needed,
                                          std::size_t wanted) {
        for (;; wanted = needed + (wanted - needed) / 2) {
            if (resize(allocator, old, stamp, wanted)) return {old.data, wanted};
            const auto [size, align] = wish(allocator, wanted);
            void* data = wanted == needed ? allocator.allocate(size, align)
                                          : Hooks::try_allocate(allocator, size, align);
            if (wanted == needed || data != nullptr) return {noted(allocator, data, size), wanted};
        }
    }

    /// Takes back what `find_room` did, and returns the block that is left.
    [[gnu::noinline]] static Block give_up(A& allocator, Block old, Block room,
                                           Stamp stamp) noexcept {
        if (room.data == old.data) return resize(allocator, room, stamp, old.capacity) ? old : room;
        release(allocator, room, stamp);
        return old;
    }

    /// Moves the elements, unless they were copied. If that fails, it destroys the `added` ones.
    /// Where it can throw, Clang lets the vector's address escape into the clean-up.
    [[gnu::noinline]] static void leave(
        A& allocator, Block old, Stamp stamp, std::span<T> to,
        std::size_t added) noexcept(std::is_nothrow_move_constructible_v<T>) {
        if constexpr (moves_over()) {
            Undo undo{[&] { std::destroy_n(to.data() + to.size(), added); }};
            std::uninitialized_move_n(old.data, to.size(), to.data());
            undo.dismiss();
        }
        std::destroy_n(old.data, to.size());
        release(allocator, old, stamp);
    }

    [[gnu::always_inline]] static T* noted(A& allocator, void* data, std::size_t size) noexcept {
        Hooks::ledger(allocator).add(data, size);
        return static_cast<T*>(data);
    }

    [[gnu::always_inline]] static void release(A& allocator, Block block, Stamp stamp) noexcept {
        // It must not touch a `FrameArenas::Local`, which has often ended by now.
        if constexpr (!std::same_as<LedgerOf<A>, SharedLedger>) {
            if (block.data == nullptr) [[unlikely]]
                return;
            free_stamped(allocator, stamp, untyped(block.data), held(allocator, block.capacity));
        }
    }

    static bool resize(A& allocator, Block block, Stamp stamp, std::size_t count) noexcept {
        if constexpr (ResizingAllocator<A>) {
            auto&& ledger = Hooks::ledger(allocator);
            void* data = untyped(block.data);
            const std::size_t size = held(allocator, block.capacity).size;
            const std::size_t wanted = wish(allocator, count).size;
            if (data != nullptr && ledger.holds(stamp, data, size) &&
                allocator.try_resize(data, size, wanted)) {
                ledger.remove(data, size);
                ledger.add(data, wanted);
                return true;
            }
        }
        return false;
    }

    [[no_unique_address]] Stamp stamp_{};
    T* begin_ = nullptr;
    T* end_ = nullptr;
    T* limit_ = nullptr;
    A* allocator_;
};

}  // namespace varena::detail
