#pragma once

#include <algorithm>
#include <cstddef>
#include <initializer_list>
#include <iterator>
#include <memory>
#include <ranges>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/errors.hpp>

namespace varena {

/// A `std::vector` that grows in place while it is its allocator's newest block.
///
/// The allocator must outlive it and stay where it is. Assignment keeps a vector in its own
/// allocator. A refused growth leaves the vector as it was.
template <detail::Object T, Allocator A>
class Vector {
public:
    using value_type = T;
    using size_type = std::size_t;
    using difference_type = std::ptrdiff_t;
    using reference = T&;
    using const_reference = const T&;
    using pointer = T*;
    using const_pointer = const T*;
    using iterator = T*;
    using const_iterator = const T*;

    explicit Vector(A& allocator) noexcept : allocator_(&allocator) {}
    Vector(A& allocator, std::initializer_list<T> values) : Vector(allocator) { append(values); }
    Vector(const Vector& other) : Vector(*other.allocator_) { append(other); }
    Vector(Vector&& other) noexcept : Vector(*other.allocator_) { swap(other); }

    Vector& operator=(const Vector& other) {
        if (this != &other) {
            clear();
            append(other);
        }
        return *this;
    }

    /// Between two allocators this moves the elements one by one, and so may throw.
    Vector& operator=(Vector&& other) noexcept(false) {
        if (allocator_ == other.allocator_) {
            Vector(std::move(other)).swap(*this);
        } else {
            reserve(other.size());
            clear();
            for (T& value : other) emplace_back(std::move(value));
            other.clear();
        }
        return *this;
    }

    [[gnu::always_inline]] ~Vector() {
        clear();
        release(*allocator_, {begin_, capacity()});
    }

    template <class... Args>
        requires std::constructible_from<T, Args...>
    [[gnu::always_inline]] T& emplace_back(Args&&... args) {
        if (end_ == limit_) [[unlikely]] {
            T value(std::forward<Args>(args)...);  // An argument may be one of the elements.
            grow(size() + 1);
            std::construct_at(end_, std::move(value));
        } else {
            std::construct_at(end_, std::forward<Args>(args)...);
        }
        return *end_++;
    }
    [[gnu::always_inline]] void push_back(const T& value) { emplace_back(value); }
    [[gnu::always_inline]] void push_back(T&& value) { emplace_back(std::move(value)); }
    void pop_back() noexcept { std::destroy_at(--end_); }

    /// Copies a range to the end. A contiguous range may be part of this vector.
    template <std::ranges::input_range Range>
        requires std::constructible_from<T, std::ranges::range_reference_t<Range>>
    void append(Range&& values) {
        if constexpr (std::ranges::contiguous_range<Range> && std::ranges::sized_range<Range>) {
            const auto* from = std::ranges::data(values);
            const auto count = static_cast<size_type>(std::ranges::size(values));
            const std::size_t offset = detail::address_of(from) - detail::address_of(begin_);
            make_room(detail::saturating_add(size(), count));
            if (offset < size() * sizeof(T)) {
                from = detail::pointer_to<std::remove_pointer_t<decltype(from)>>(
                    detail::address_of(begin_) + offset);
            }
            end_ = std::uninitialized_copy_n(from, count, end_);
        } else {
            for (auto&& value : values) emplace_back(std::forward<decltype(value)>(value));
        }
    }

    iterator insert(const_iterator position, T value) {
        const difference_type index = position - begin_;
        emplace_back(std::move(value));
        std::rotate(begin_ + index, end_ - 1, end_);
        return begin_ + index;
    }

    iterator erase(const_iterator first, const_iterator last) {
        T* gap = begin_ + (first - begin_);
        if (first != last) truncate(std::move(gap + (last - first), end_, gap));
        return gap;
    }
    iterator erase(const_iterator position) { return erase(position, position + 1); }

    void reserve(size_type count) {
        if (count > capacity())
            adopt(enlarge(*allocator_, {begin_, capacity()}, size(), count, count));
    }

    /// New elements are value-initialised.
    void resize(size_type count) {
        if (count <= size()) return truncate(begin_ + count);
        make_room(count);
        end_ = std::uninitialized_value_construct_n(end_, count - size());
    }

    /// `value` is a copy, since it may be one of the elements.
    void resize(size_type count, T value) {  // NOLINT(performance-unnecessary-value-param)
        if (count <= size()) return truncate(begin_ + count);
        make_room(count);
        end_ = std::uninitialized_fill_n(end_, count - size(), value);
    }

    /// Gives the spare capacity back, if the allocator can take it without moving the elements.
    void shrink_to_fit() noexcept {
        if (empty()) {
            Vector(*allocator_).swap(*this);
        } else if (resize_in_place(*allocator_, {begin_, capacity()}, size())) {
            limit_ = end_;
        }
    }

    void clear() noexcept { truncate(begin_); }

    /// Exchanges the allocators too.
    void swap(Vector& other) noexcept {
        std::swap(begin_, other.begin_);
        std::swap(end_, other.end_);
        std::swap(limit_, other.limit_);
        std::swap(allocator_, other.allocator_);
    }
    friend void swap(Vector& a, Vector& b) noexcept { a.swap(b); }

    T& operator[](size_type index) noexcept { return begin_[index]; }
    const T& operator[](size_type index) const noexcept { return begin_[index]; }
    T& at(size_type index) { return begin_[in_range(index)]; }
    [[nodiscard]] const T& at(size_type index) const { return begin_[in_range(index)]; }
    T& front() noexcept { return *begin_; }
    [[nodiscard]] const T& front() const noexcept { return *begin_; }
    T& back() noexcept { return end_[-1]; }
    [[nodiscard]] const T& back() const noexcept { return end_[-1]; }
    T* data() noexcept { return begin_; }
    [[nodiscard]] const T* data() const noexcept { return begin_; }
    iterator begin() noexcept { return begin_; }
    [[nodiscard]] const_iterator begin() const noexcept { return begin_; }
    iterator end() noexcept { return end_; }
    [[nodiscard]] const_iterator end() const noexcept { return end_; }
    [[nodiscard]] bool empty() const noexcept { return begin_ == end_; }
    [[nodiscard]] size_type size() const noexcept { return static_cast<size_type>(end_ - begin_); }
    [[nodiscard]] size_type capacity() const noexcept {
        return static_cast<size_type>(limit_ - begin_);
    }
    [[nodiscard]] A& allocator() const noexcept { return *allocator_; }

    friend bool operator==(const Vector& a, const Vector& b) { return std::ranges::equal(a, b); }

private:
    struct Block {
        T* data;
        size_type capacity;
    };

    static size_type bytes(size_type count) noexcept {
        return detail::saturating_multiply(count, sizeof(T));
    }

    static void release(A& allocator, Block block) noexcept {
        if (block.data == nullptr) return;
        allocator.deallocate(static_cast<void*>(block.data), block.capacity * sizeof(T),
                             alignof(T));
    }

    static bool resize_in_place(A& allocator, Block block, size_type count) noexcept {
        if constexpr (ResizingAllocator<A>) {
            return block.data != nullptr &&
                   allocator.try_resize(static_cast<void*>(block.data), block.capacity * sizeof(T),
                                        bytes(count));
        } else {
            return false;
        }
    }

    [[gnu::always_inline]] static T* try_allocate(A& allocator, size_type count) noexcept {
        return static_cast<T*>(allocator.try_allocate(bytes(count), alignof(T)));
    }

    // Takes and returns values, so that the vector's address never escapes, and a loop of
    // push_back keeps its pointers in registers. Near a limit, it settles for less than `wanted`.
    [[gnu::noinline]] static Block enlarge(A& allocator, Block old, size_type size,
                                           size_type needed, size_type wanted) {
        Block fresh{nullptr, wanted};
        while (true) {
            if (resize_in_place(allocator, old, fresh.capacity)) return {old.data, fresh.capacity};
            if (fresh.capacity == needed) {
                fresh.data = static_cast<T*>(allocator.allocate(bytes(needed), alignof(T)));
                break;
            }
            fresh.data = try_allocate(allocator, fresh.capacity);
            if (fresh.data != nullptr) break;
            fresh.capacity = needed + (fresh.capacity - needed) / 2;
        }
        detail::Undo undo{[&] { release(allocator, fresh); }};
        if constexpr (std::is_nothrow_move_constructible_v<T> || !std::copy_constructible<T>) {
            std::uninitialized_move_n(old.data, size, fresh.data);
        } else {
            std::uninitialized_copy_n(old.data, size, fresh.data);
        }
        undo.dismiss();
        std::destroy_n(old.data, size);
        release(allocator, old);
        return fresh;
    }

    [[gnu::always_inline]] void grow(size_type needed) {
        constexpr size_type first = std::max<size_type>(256 / sizeof(T), 1);
        const size_type wanted = std::max({needed, 2 * capacity(), first});
        if (begin_ == nullptr) {
            if (T* data = try_allocate(*allocator_, wanted)) return adopt({data, wanted});
        } else if (resize_in_place(*allocator_, {begin_, capacity()}, wanted)) {
            limit_ = begin_ + wanted;
            return;
        }
        adopt(enlarge(*allocator_, {begin_, capacity()}, size(), needed, wanted));
    }

    void make_room(size_type count) {
        if (count > capacity()) grow(count);
    }

    void adopt(Block block) noexcept {
        end_ = block.data + size();
        begin_ = block.data;
        limit_ = block.data + block.capacity;
    }

    void truncate(T* end) noexcept {
        std::destroy(end, end_);
        end_ = end;
    }

    [[nodiscard]] size_type in_range(size_type index) const {
        if (index >= size()) detail::raise(std::out_of_range("varena::Vector: index past the end"));
        return index;
    }

    T* begin_ = nullptr;
    T* end_ = nullptr;
    T* limit_ = nullptr;
    A* allocator_;
};

}  // namespace varena
