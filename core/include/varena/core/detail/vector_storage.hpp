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
/// Growth is a call that works on a copy of the pointers, and a `Build` does not refer to the
/// vector. So a loop of `push_back` can keep them in registers.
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
    T& add_one(Build build) {
        if (end_ == limit_) [[unlikely]] {
            grow(size() + 1, Room::generous, 1, std::move(build));
        } else {
            build(end_);
        }
        return *end_++;
    }

    /// `build(place)` constructs `count` elements at the end, or none. It runs once the memory is
    /// there, and while the old elements, which may be its arguments, are still in their places.
    template <std::invocable<T*> Build>
    void add(std::size_t count, Build build) {
        if (count > static_cast<std::size_t>(limit_ - end_)) {
            grow(saturating_add(size(), count), Room::generous, count, std::move(build));
        } else {
            build(end_);
        }
        end_ += count;
    }

    /// As `add`, for a new vector. It takes no spare room, and the elements need not be movable.
    template <std::invocable<T*> Build>
    void start(std::size_t count, Build build) {
        if (count == 0) return;
        adopt(settle(*allocator_, {}, stamp_, count, count));
        build(begin_);
        end_ += count;
    }

    void reserve(std::size_t count) {
        if (count > capacity()) grow(count, Room::exact, 0, [](T* /*place*/) {});
    }

    /// Makes room for `count` elements in all, unless `action` fails.
    template <std::invocable Action>
    void make_room(std::size_t count, Action action) {
        if (count <= capacity()) return action();
        grow(count, Room::generous, 0, [&](T* /*place*/) { action(); });
    }

    void shrink_in_place() noexcept {
        if (resize(*allocator_, block(), stamp_, size())) adopt({begin_, size()});
    }

    void truncate(T* end) noexcept {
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

    enum class Room : bool { exact, generous };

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

    static constexpr bool moves_over() {
        return std::is_nothrow_move_constructible_v<T> || !std::copy_constructible<T>;
    }

    [[nodiscard]] Block block() const noexcept { return {begin_, capacity()}; }

    void adopt(Block block) noexcept {
        end_ = block.data + size();
        begin_ = block.data;
        limit_ = block.data + block.capacity;
        stamp_ = stamp_of(*allocator_, block);
    }

    static Stamp stamp_of(A& allocator, Block block) noexcept {
        return Hooks::ledger(allocator).stamp(untyped(block.data),
                                              held(allocator, block.capacity).size);
    }

    /// All that growth changes, also when it fails.
    struct Held {
        Block block;
        Stamp stamp;
    };

    template <std::invocable<T*> Build>
    [[gnu::always_inline]] void grow(std::size_t needed, Room room, std::size_t count,
                                     Build build) {
        Held now{block(), stamp_};
        const Undo keep{[&]() __attribute__((always_inline)) {
            end_ = now.block.data + size();
            begin_ = now.block.data;
            limit_ = now.block.data + now.block.capacity;
            stamp_ = now.stamp;
        }};
        regrow(*allocator_, now, size(), needed, room, count, std::move(build));
    }

    template <std::invocable<T*> Build>
    [[gnu::noinline]] static void regrow(A& allocator, Held& now, std::size_t size,
                                         std::size_t needed, Room kind, std::size_t count,
                                         Build build) {
        constexpr std::size_t first = std::max<std::size_t>(256 / sizeof(T), 1);
        const Block old = now.block;
        const std::size_t wanted =
            kind == Room::exact ? needed : std::max({needed, 2 * old.capacity, first});
        const Block room = settle(allocator, old, now.stamp, needed, wanted);
        Undo undo{[&] {
            if (room.data != old.data) return release(allocator, room, stamp_of(allocator, room));
            if (!resize(allocator, room, stamp_of(allocator, room), old.capacity)) now.block = room;
            now.stamp = stamp_of(allocator, now.block);
        }};
        const bool moving = room.data != old.data && old.data != nullptr;
        // Copies come first, so that none can be refused when an argument has been moved from.
        const std::size_t copies = moving && !moves_over() ? size : 0;
        if constexpr (!moves_over())
            build_from(allocator, room.data, copies, static_cast<const T*>(old.data));
        Undo uncopy{[=] { std::destroy_n(room.data, copies); }};
        build(room.data + size);
        if (moving) leave(allocator, old, now.stamp, {room.data, size}, count);
        uncopy.dismiss();
        undo.dismiss();
        now = {room, stamp_of(allocator, room)};
    }

    /// The present block, made larger, or a new one. Near a limit, it takes less than `wanted`.
    static Block settle(A& allocator, Block old, Stamp stamp, std::size_t needed,
                        std::size_t wanted) {
        for (;; wanted = needed + (wanted - needed) / 2) {
            if (resize(allocator, old, stamp, wanted)) return {old.data, wanted};
            const auto [size, align] = wish(allocator, wanted);
            void* data = wanted == needed ? allocator.allocate(size, align)
                                          : allocator.try_allocate(size, align);
            if (wanted == needed || data != nullptr) return {noted(allocator, data, size), wanted};
        }
    }

    /// Moves the elements, unless they were copied. If that fails, it destroys the `added` ones.
    static void leave(A& allocator, Block old, Stamp stamp, std::span<T> to, std::size_t added) {
        if constexpr (moves_over()) {
            Undo undo{[&] { std::destroy_n(to.data() + to.size(), added); }};
            std::uninitialized_move_n(old.data, to.size(), to.data());
            undo.dismiss();
        }
        std::destroy_n(old.data, to.size());
        release(allocator, old, stamp);
    }

    static T* noted(A& allocator, void* data, std::size_t size) noexcept {
        Hooks::ledger(allocator).add(data, size);
        return static_cast<T*>(data);
    }

    static void release(A& allocator, Block block, Stamp stamp) noexcept {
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
