#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <memory>
#include <span>
#include <type_traits>
#include <utility>

#include <varena/core/detail/elements.hpp>
#include <varena/core/detail/vector_block.hpp>

namespace varena::detail {

/// The memory of a `Vector`, and the lifetimes of the elements in it.
///
/// Elements live in [begin_, end_), and the block ends at `limit_`. Growth first tries to resize
/// the block in place. If it is refused, or building an element throws, the old elements stay.
template <Object T, Allocator A>
class VectorStorage {
public:
    explicit VectorStorage(Home<A> home) noexcept : block_(home) {}
    VectorStorage(VectorStorage&& other) noexcept
        : begin_(std::exchange(other.begin_, nullptr)),
          end_(std::exchange(other.end_, nullptr)),
          limit_(std::exchange(other.limit_, nullptr)),
          block_(other.block_.sibling()) {}
    VectorStorage& operator=(const VectorStorage&) = delete;

    ~VectorStorage() {
        truncate(begin_);
        release();
    }

    [[nodiscard]] T* begin() const noexcept { return begin_; }
    [[nodiscard]] T* end() const noexcept { return end_; }
    [[nodiscard]] std::size_t size() const noexcept {
        return static_cast<std::size_t>(end_ - begin_);
    }
    [[nodiscard]] std::size_t capacity() const noexcept {
        return static_cast<std::size_t>(limit_ - begin_);
    }
    [[nodiscard]] A* allocator() const noexcept { return block_.allocator(); }
    [[nodiscard]] Home<A> home() const { return block_.home(); }

    /// Empties the vector, and forgets its block if a reset has taken that.
    void start_over() noexcept {
        truncate(begin_);
        if (begin_ != nullptr && !block_.holds(untyped(begin_), held().size)) drop_block();
    }

    /// `build(place)` constructs one element at the end.
    template <std::invocable<T*> Build>
    T& add_one(Build build) {
        if (end_ == limit_) [[unlikely]] {
            grow(size() + 1, Fill::soon, 1, std::move(build));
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
            grow(saturating_add(size(), count), Fill::soon, count, std::move(build));
        } else {
            build(end_);
        }
        end_ += count;
    }

    /// As `add`, for a vector with no block. It takes no spare room, and the elements need not be
    /// movable.
    template <std::invocable<T*> Build>
    void start(std::size_t count, Build build) {
        if (count == 0) return;
        if (!try_take_block(count, Fill::soon)) block_.raise_refused(wish(count));
        build(begin_);
        end_ = limit_;
    }

    void reserve(std::size_t count) {
        if (count > capacity()) grow(count, Fill::maybe, 0, [](T* /*place*/) {});
    }

    /// Makes room for `count` elements in all, unless `action` fails.
    template <std::invocable Action>
    void make_room(std::size_t count, Action action) {
        if (count <= capacity()) return action();
        grow(count, Fill::soon, 0, [&](T* /*place*/) { action(); });
    }

    void shrink_to_fit() noexcept {
        begin_ != end_ ? static_cast<void>(resize(size())) : drop_block();
    }

    void truncate(T* end) noexcept {
        std::destroy(end, end_);
        end_ = end;
    }

    /// Both are in the same allocator.
    void swap(VectorStorage& other) noexcept {
        std::swap(begin_, other.begin_);
        std::swap(end_, other.end_);
        std::swap(limit_, other.limit_);
        const VectorBlock<A> own = block_;
        block_.take_over(other.block_, begin_ != nullptr);
        other.block_.take_over(own, other.begin_ != nullptr);
    }

private:
    static void* untyped(T* data) noexcept { return const_cast<std::remove_cv_t<T>*>(data); }

    [[nodiscard]] Request request(std::size_t bytes) const noexcept {
        return RawElement<T> ? block_.raw_request(bytes) : Request{bytes, alignof(T)};
    }
    [[nodiscard]] Request wish(std::size_t count) const noexcept {
        return request(saturating_multiply(count, sizeof(T)));
    }
    [[nodiscard]] Request held() const noexcept { return request(capacity() * sizeof(T)); }

    static constexpr bool moves_over() {
        return std::is_nothrow_move_constructible_v<T> || !std::copy_constructible<T>;
    }

    /// Makes room for `needed` elements, and more if they come soon. Then `build` constructs
    /// `count` at the end, which the caller has yet to move. If that fails, the vector is as it
    /// was.
    template <std::invocable<T*> Build>
    [[gnu::noinline]] void grow(std::size_t needed, Fill fill, std::size_t count, Build build) {
        constexpr std::size_t least =
            std::clamp<std::size_t>(256 / sizeof(T), 1, RawElement<T> ? 64 : 16);
        const std::size_t wanted =
            fill == Fill::soon
                ? std::max({needed, (capacity() * sizeof(T) < 256 ? 4 : 2) * capacity(), least})
                : needed;
        if (begin_ != nullptr || !try_take_block(wanted, fill))
            return regrow(needed, wanted, fill, count, std::move(build));
        Undo undo{[this] { drop_block(); }};
        build(end_);
        undo.dismiss();
    }

    template <std::invocable<T*> Build>
    [[gnu::noinline]] void regrow(std::size_t needed, std::size_t wanted, Fill fill,
                                  std::size_t count, Build build) {
        VectorStorage fresh{block_};
        // It stays where it is if it can. Near a limit it takes less than it wants.
        for (const std::size_t before = capacity();; wanted = needed + (wanted - needed) / 2) {
            if (before != 0 && resize(wanted)) {
                Undo undo{[&] { resize(before); }};
                build(end_);
                return undo.dismiss();
            }
            if (fresh.try_take_block(wanted, fill)) break;
            if (wanted == needed) block_.raise_refused(wish(needed));
        }
        // Copies come first, so that none can be refused when an argument has been moved from.
        if constexpr (!moves_over()) {
            build_from(home(), fresh.begin_, size(), static_cast<const T*>(begin_));
            fresh.end_ += size();
        }
        build(fresh.begin_ + size());
        if constexpr (moves_over()) {
            Undo undo{[&] { std::destroy_n(fresh.begin_ + size(), count); }};
            fresh.end_ = std::uninitialized_move(begin_, end_, fresh.begin_);
            undo.dismiss();
        }
        swap(fresh);
    }

    explicit VectorStorage(const VectorBlock<A>& like) noexcept : block_(like) {}

    /// For a vector with no block.
    bool try_take_block(std::size_t count, Fill fill) {
        begin_ = end_ = static_cast<T*>(block_.try_allocate(wish(count), fill));
        limit_ = begin_ != nullptr ? begin_ + count : nullptr;
        return begin_ != nullptr;
    }

    void release() const noexcept {
        if (begin_ != nullptr) block_.free(untyped(begin_), held());
    }

    void drop_block() noexcept {
        release();
        begin_ = end_ = limit_ = nullptr;
    }

    bool resize(std::size_t count) noexcept {
        const bool resized = block_.try_resize(untyped(begin_), held().size, wish(count).size);
        if (resized) limit_ = begin_ + count;
        return resized;
    }

    T* begin_ = nullptr;
    T* end_ = nullptr;
    T* limit_ = nullptr;
    VectorBlock<A> block_;
};

}  // namespace varena::detail
