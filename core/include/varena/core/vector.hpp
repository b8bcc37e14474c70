#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <initializer_list>
#include <iterator>
#include <memory>
#include <span>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/derived_vectors.hpp>
#include <varena/core/detail/vector_order.hpp>
#include <varena/core/detail/vector_storage.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/frame_allocator.hpp>
#include <varena/core/misuse.hpp>
#include <varena/core/std_allocator.hpp>

namespace varena {

/// A `std::vector` that grows in place while it is its allocator's newest block.
///
/// The allocator must outlive it and stay where it is. Elements take the vector's allocator, and
/// assignment and `swap` keep a vector in its own. A plain copy goes to the heap: see
/// `StdAllocator`. A refused call changes nothing, its arguments included.
template <detail::Object T, Allocator A>
class Vector {
public:
    using value_type = T;
    using allocator_type = StdAllocator<T, A>;
    using size_type = std::size_t;
    using difference_type = std::ptrdiff_t;
    using reference = T&;
    using const_reference = const T&;
    using pointer = T*;
    using const_pointer = const T*;
    using iterator = T*;
    using const_iterator = const T*;
    using reverse_iterator = std::reverse_iterator<T*>;
    using const_reverse_iterator = std::reverse_iterator<const T*>;

    Vector() noexcept : Vector(allocator_type{}) {}
    explicit Vector(A& allocator) noexcept : storage_(Home{&allocator}) {}
    Vector(A& allocator, std::initializer_list<T> values) : Vector(allocator) { append(values); }

    Vector(const Vector& other) : Vector(other, allocator_type{other.home_for_copy()}) {}
    Vector(Vector&& other) noexcept = default;

    // As those of `std::vector`. Wherever they take an `allocator_type`, an `A` will do.
    explicit Vector(const allocator_type& in) noexcept : storage_(in.home_) {}
    explicit Vector(size_type count, const allocator_type& in) : Vector(in) {
        storage_.start(count, alike(count));
    }
    Vector(size_type count, const T& value, const allocator_type& in) : Vector(in) {
        storage_.start(count, alike(count, value));
    }
    Vector(std::initializer_list<T> values, const allocator_type& in) : Vector(in) { copy(values); }
    template <detail::IteratorOfElements<T, A> I>
    // NOLINTNEXTLINE(performance-unnecessary-value-param): an array must decay.
    Vector(I first, I last, const allocator_type& in) : Vector(in) {
        if constexpr (detail::MultiPass<I>) {
            const size_type count = distance(first, last);
            storage_.start(count, from(first, count));
        } else {
            append_each(first, last);
        }
    }
    Vector(const Vector& other, const allocator_type& in) : Vector(in) { copy(other); }
    Vector(Vector&& other, const allocator_type& in) : Vector(in) {
        is_beside(other) ? storage_.swap(other.storage_) : take(other);
    }

    /// A move from an allocator of another type, or a copy of any range.
    template <Allocator B>
    Vector(Vector<T, B>&& other, const allocator_type& in) : Vector(in) {
        take(other);
    }
    template <class Range>
        requires(!std::is_base_of_v<Vector, std::remove_cvref_t<Range>>) &&
                detail::RangeOfElements<Range, T, A>
    Vector(Range&& values, const allocator_type& in) : Vector(in) {
        copy(std::forward<Range>(values));
    }

    /// For `std::scoped_allocator_adaptor`, where the caller has named an allocator too.
    template <std::convertible_to<A&> Own, std::same_as<std::initializer_list<T>>... Values>
    Vector(std::allocator_arg_t /*tag*/, const allocator_type& /*outer*/, Own&& allocator,
           Values... values)
        : Vector(static_cast<A&>(std::forward<Own>(allocator)), values...) {}

    Vector& operator=(const Vector& other) {
        if (this != &other) assign(other.begin(), other.end());
        return *this;
    }

    /// Between two allocators this moves the elements one by one, and so may throw.
    Vector& operator=(Vector&& other) noexcept(false) {
        if (is_beside(other)) {
            Vector(std::move(other)).storage_.swap(storage_);
        } else {
            Vector taken(std::move(other));  // `other` may be part of an element.
            // NOLINTNEXTLINE(bugprone-use-after-move): it gets its block back.
            detail::Undo undo{[&] { other.storage_.swap(taken.storage_); }};
            assign(std::move_iterator{taken.begin()}, std::move_iterator{taken.end()});
            undo.dismiss();
        }
        return *this;
    }

    Vector& operator=(std::initializer_list<T> values) {
        assign(values);
        return *this;
    }

    ~Vector() = default;

    void assign(size_type count, const T& value) {
        if (detail::contains(std::as_bytes(std::span{*this}), std::addressof(value)))
            return assign(count, T(value));
        replace<const T&>(count, alike(count, value));
    }
    void assign(std::initializer_list<T> values) { assign(values.begin(), values.end()); }
    template <detail::IteratorOfElements<T, A> I>
    void assign(I first, I last) {  // NOLINT(performance-unnecessary-value-param)
        if constexpr (detail::MultiPass<I>) {
            const size_type count = distance(first, last);
            replace<std::iter_reference_t<I>>(count, from(first, count));
        } else {
            Vector(first, last, for_elements()).storage_.swap(storage_);
        }
    }

    template <class... Args>
        requires detail::ElementFrom<T, A, Args...>
    T& emplace_back(Args&&... args) {
        return storage_.add_one([&, in = home_of_elements()](T* place) {
            detail::build_element(in, place, std::forward<Args>(args)...);
        });
    }
    void push_back(const T& value) { push(value); }
    void push_back(T&& value) { push(std::move(value)); }
    void pop_back() noexcept { storage_.truncate(end() - 1); }

    /// Copies a range to the end. One that knows its size may be part of this vector.
    template <detail::RangeOfElements<T, A> Range>
    void append(Range&& values) {
        if constexpr (std::ranges::sized_range<Range>) {
            const auto count = static_cast<size_type>(std::ranges::size(values));
            storage_.add(count, from(std::ranges::begin(values), count));
        } else {
            append_each(std::ranges::begin(values), std::ranges::end(values));
        }
    }

    template <class... Args>
        requires detail::ElementFrom<T, A, Args...>
    iterator emplace(const_iterator position, Args&&... args) {
        return insert_by(position, [&] { emplace_back(std::forward<Args>(args)...); });
    }
    iterator insert(const_iterator position, detail::ValueOf<T> value) {
        return emplace(position, std::as_const(value));
    }
    iterator insert(const_iterator position, T&& value)
        requires(!std::is_scalar_v<T>)
    {
        return emplace(position, std::move(value));
    }
    iterator insert(const_iterator position, size_type count, const T& value) {
        return insert_by(position, [&] { resize(detail::saturating_add(size(), count), value); });
    }
    template <detail::IteratorOfElements<T, A> I>
    iterator insert(const_iterator position, I first, I last) {
        return insert_by(position, [&] {
            if constexpr (detail::MultiPass<I>) {
                const size_type count = distance(first, last);
                storage_.add(count, from(first, count));
            } else {
                append_each(first, last);
            }
        });
    }

    /// Braces that can be one element, as `{}` and `{x, y}` for a point, are that element.
    template <std::size_t Count>
        requires(!detail::braces_make_one<T>(std::make_index_sequence<Count>{}))
    iterator insert(const_iterator position, const T (&values)[Count]) {
        return insert_by(position, [&] { append(values); });
    }
    template <std::same_as<std::initializer_list<T>> List>
    iterator insert(const_iterator position, List values) {
        return insert_by(position, [&] { append(values); });
    }
    /// But `{"a", "b"}` is two strings.
    template <std::same_as<T> Text = T, class Char = typename Text::value_type>
        requires std::integral<Char> && detail::ElementFrom<T, A, const Char*>
    iterator insert(const_iterator position,
                    std::type_identity_t<std::initializer_list<detail::Literal<Char>>> texts) {
        if (texts.size() == 0) return emplace(position);
        return insert_by(position, [&] {
            detail::Undo undo{[this, before = size()] { storage_.truncate(begin() + before); }};
            for (const detail::Literal<Char>& each : texts) emplace_back(each.text);
            undo.dismiss();
        });
    }

    iterator erase(const_iterator first, const_iterator last) {
        T* gap = begin() + (first - begin());
        if (first != last) storage_.truncate(std::move(gap + (last - first), end(), gap));
        return gap;
    }
    iterator erase(const_iterator position) { return erase(position, position + 1); }

    void reserve(size_type count) { storage_.reserve(count); }

    /// New elements are value-initialised.
    void resize(size_type count) { resize_with(count); }
    void resize(size_type count, detail::ValueOf<T> value) { resize_with(count, value); }

    /// Gives the spare capacity back, if the allocator can take it without moving the elements.
    void shrink_to_fit() noexcept { storage_.shrink_to_fit(); }

    void clear() noexcept { storage_.truncate(begin()); }

    /// Between two allocators this moves the elements one by one, and so may throw.
    void swap(Vector& other) noexcept(false) {
        if (is_beside(other)) return storage_.swap(other.storage_);
        if constexpr (std::is_move_constructible_v<T>) {
            Vector theirs(std::move(other), for_elements());
            // NOLINTNEXTLINE(bugprone-use-after-move): it keeps its allocator.
            detail::Undo undo{[&] { detail::move_back(other, theirs); }};
            Vector(std::move(*this), other.for_elements()).storage_.swap(other.storage_);
            undo.dismiss();
            storage_.swap(theirs.storage_);
        } else {
            detail::misuse(MisuseKind::foreign_pointer, "Vector", this,
                           "swap between two allocators, of elements that cannot be moved");
        }
    }
    friend void swap(Vector& a, Vector& b) noexcept(false) { a.swap(b); }

    T& operator[](size_type index) noexcept { return begin()[index]; }
    const T& operator[](size_type index) const noexcept { return begin()[index]; }
    T& at(size_type index) { return begin()[in_range(index)]; }
    [[nodiscard]] const T& at(size_type index) const { return begin()[in_range(index)]; }
    T& front() noexcept { return *begin(); }
    [[nodiscard]] const T& front() const noexcept { return *begin(); }
    T& back() noexcept { return end()[-1]; }
    [[nodiscard]] const T& back() const noexcept { return end()[-1]; }
    T* data() noexcept { return begin(); }
    [[nodiscard]] const T* data() const noexcept { return begin(); }

    iterator begin() noexcept { return storage_.begin(); }
    iterator end() noexcept { return storage_.end(); }
    [[nodiscard]] const_iterator begin() const noexcept { return storage_.begin(); }
    [[nodiscard]] const_iterator end() const noexcept { return storage_.end(); }
    [[nodiscard]] const_iterator cbegin() const noexcept { return begin(); }
    [[nodiscard]] const_iterator cend() const noexcept { return end(); }
    reverse_iterator rbegin() noexcept { return reverse_iterator{end()}; }
    reverse_iterator rend() noexcept { return reverse_iterator{begin()}; }
    [[nodiscard]] const_reverse_iterator rbegin() const noexcept { return crbegin(); }
    [[nodiscard]] const_reverse_iterator rend() const noexcept { return crend(); }
    [[nodiscard]] const_reverse_iterator crbegin() const noexcept {
        return const_reverse_iterator{end()};
    }
    [[nodiscard]] const_reverse_iterator crend() const noexcept {
        return const_reverse_iterator{begin()};
    }

    [[nodiscard]] bool empty() const noexcept { return begin() == end(); }
    [[nodiscard]] size_type size() const noexcept { return storage_.size(); }
    [[nodiscard]] size_type capacity() const noexcept { return storage_.capacity(); }
    [[nodiscard]] size_type max_size() const noexcept { return detail::max_request / sizeof(T); }

    /// It is misuse to ask a vector on the heap, which then throws `std::logic_error`.
    [[nodiscard]] A& allocator() const {
        return detail::expect_allocator(storage_.home().allocator(), "Vector");
    }
    [[nodiscard]] allocator_type get_allocator() const {
        return allocator_type{Home{storage_.home().allocator()}};
    }

    friend bool operator==(const Vector& a, const Vector& b) {
        return std::equal(a.begin(), a.end(), b.begin(), b.end());
    }

private:
    using Home = detail::Home<A>;

    [[nodiscard]] bool is_beside(const Vector& other) const noexcept {
        return storage_.allocator() == other.storage_.allocator();
    }

    [[nodiscard]] Home home_for_copy() const noexcept {
        return allocator_type::home_for_copy(Home{storage_.allocator()});
    }

    /// A vector that is made with it counts as being as old as this one.
    [[nodiscard]] allocator_type for_elements() const { return allocator_type{storage_.home()}; }

    [[nodiscard]] Home home_of_elements() const {
        constexpr bool unused =
            std::is_trivially_destructible_v<T> && !detail::takes_allocator<T, allocator_type>;
        return unused ? Home{} : storage_.home();
    }

    // Growth takes a scalar by value. Else a loop would store each one, to have its address.
    template <class Value>
        requires std::same_as<std::remove_cvref_t<Value>, std::remove_cv_t<T>>
    void push(Value&& value) {
        if constexpr (std::is_scalar_v<T>) {
            storage_.add_one([value](T* place) { std::construct_at(place, value); });
        } else {
            emplace_back(std::forward<Value>(value));
        }
    }

    template <detail::MultiPass I>
    static size_type distance(const I& first, const I& last) {
        if constexpr (std::sized_sentinel_for<I, I>)
            return static_cast<size_type>(last - first);
        else
            return static_cast<size_type>(std::distance(first, last));
    }

    // These two give what builds `count` elements in a place.
    template <detail::InputIterator I>
    auto from(I first, size_type count) {  // NOLINT(performance-unnecessary-value-param)
        return [in = home_of_elements(), next = std::move(first), count](T* place) mutable {
            detail::build_from(in, place, count, std::move(next));
        };
    }
    template <std::same_as<T>... Value>
    auto alike(size_type count, const Value&... value) {
        return [in = home_of_elements(), count, &value...](T* place) {
            detail::build_alike(in, place, count, value...);
        };
    }

    template <detail::InputIterator I, detail::Object End>
    void append_each(I next, const End& end) {
        detail::Undo undo{[this, before = size()] { storage_.truncate(begin() + before); }};
        for (; next != end; ++next) emplace_back(*next);
        undo.dismiss();
    }

    template <std::ranges::input_range Range>
    void copy(Range&& values) {
        if constexpr (std::ranges::sized_range<Range>) {
            const auto count = static_cast<size_type>(std::ranges::size(values));
            storage_.start(count, from(std::ranges::begin(values), count));
        } else {
            append(std::forward<Range>(values));
        }
    }

    template <Allocator B>
    void take(Vector<T, B>& other) {
        storage_.start(other.size(), from(std::move_iterator{other.begin()}, other.size()));
        other.clear();
    }

    /// Elements that can be refused are built aside. That is outside the allocator, where the room
    /// might not come back.
    template <std::destructible Source, std::invocable<T*> Build>
    void replace(size_type count, Build build) {
        if (count == 0) return storage_.start_over();
        if constexpr (detail::MayFail<T, A, Source> && std::is_nothrow_move_constructible_v<T>) {
            std::array<std::byte, 1_KiB> buffer;
            FrameAllocator nearby{buffer};
            detail::VectorStorage<T, FrameAllocator> aside{detail::Home<FrameAllocator>{&nearby}};
            storage_.make_room(count, [&] { aside.start(count, build); });
            clear();
            storage_.add(count,
                         [&](T* place) { std::uninitialized_move_n(aside.begin(), count, place); });
        } else if constexpr (detail::takes_allocator<T, allocator_type>) {
            Vector aside(for_elements());
            aside.storage_.start(count, build);
            storage_.swap(aside.storage_);
        } else {
            storage_.make_room(count, [] {});
            clear();
            storage_.add(count, build);
        }
    }

    template <std::same_as<T>... Value>
    void resize_with(size_type count, const Value&... value) {
        if (count <= size()) return storage_.truncate(begin() + count);
        storage_.add(count - size(), alike(count - size(), value...));
    }

    /// New elements are built at the end, where a failure harms nothing.
    template <std::invocable Append>
    iterator insert_by(const_iterator position, Append append) {
        const difference_type index = position - begin();
        const size_type before = size();
        append();
        if constexpr (std::is_trivially_copyable_v<T>) {
            if (size() == before + 1) {
                T value = std::move(back());
                std::move_backward(begin() + index, end() - 1, end());
                return std::addressof(begin()[index] = std::move(value));
            }
        }
        std::rotate(begin() + index, begin() + before, end());
        return begin() + index;
    }

    [[nodiscard]] size_type in_range(size_type index) const {
        if (index >= size()) detail::raise(std::out_of_range("varena::Vector: index past the end"));
        return index;
    }

    detail::VectorStorage<T, A> storage_;
};

template <detail::Object T, Allocator From, Allocator A>
Vector(const Vector<T, From>&, A&) -> Vector<T, A>;

/// These two return how many elements they erased.
template <detail::Object T, Allocator A, std::predicate<T&> Predicate>
std::size_t erase_if(Vector<T, A>& vector, Predicate predicate) {
    const std::size_t before = vector.size();
    vector.erase(std::remove_if(vector.begin(), vector.end(), predicate), vector.end());
    return before - vector.size();
}

template <detail::Object T, Allocator A, class Value>
    requires requires(T& element, const Value& value) { element == value; }
std::size_t erase(Vector<T, A>& vector, const Value& value) {
    return varena::erase_if(vector, [&](T& element) { return element == value; });
}

}  // namespace varena
