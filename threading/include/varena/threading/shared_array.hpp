#pragma once

#include <algorithm>
#include <complex>
#include <concepts>
#include <cstddef>
#include <initializer_list>
#include <span>
#include <string>
#include <type_traits>

#include <varena/threading/detail/shared/stored_array.hpp>
#include <varena/threading/message.hpp>
#include <varena/threading/region.hpp>

namespace varena {

/// What an array can hold in C++: a number, a `bool`, a `std::complex`, or `std::byte`, which is
/// NumPy's `uint8`.
template <class T>
concept ArrayElement = std::is_arithmetic_v<T> || std::same_as<const T, const std::byte> ||
                       std::same_as<const T, const std::complex<float>> ||
                       std::same_as<const T, const std::complex<double>>;

/// An array of any number of dimensions in one block of a shared arena, which Python sees as a
/// NumPy array. Pass it to a channel's `send` or to `Region::publish`.
///
/// Like a `std::span` it owns nothing. It is valid while its message or its region has the block,
/// and not after it has been sent.
template <detail::Object T>
class SharedArray {
public:
    explicit SharedArray(const detail::shared::StoredArray& stored) noexcept : stored_(stored) {}

    operator SharedArray<const T>() const noexcept
        requires(!std::is_const_v<T>)
    {
        return SharedArray<const T>{stored_};
    }

    /// Empty for an array of no dimension, which has one value.
    [[nodiscard]] std::span<const std::size_t> shape() const noexcept {
        return stored_.layout.shape;
    }

    /// In row-major order: the last index runs fastest.
    [[nodiscard]] std::span<T> values() const noexcept {
        return {reinterpret_cast<T*>(stored_.values.data()), stored_.values.size() / sizeof(T)};
    }

    /// The whole block, header included, as `send_copy` and `deallocate` need it.
    [[nodiscard]] auto bytes() const noexcept {
        using Byte = std::conditional_t<std::is_const_v<T>, const std::byte, std::byte>;
        return std::span<Byte>{stored_.bytes};
    }

private:
    detail::shared::StoredArray stored_;
};

namespace detail::shared {

template <ArrayElement T>
std::string numpy_type() {
    using Plain = std::remove_cv_t<T>;
    const char kind = std::same_as<Plain, bool>    ? 'b'
                      : std::floating_point<Plain> ? 'f'
                      : std::is_class_v<Plain>     ? 'c'
                      : std::is_signed_v<Plain>    ? 'i'
                                                   : 'u';
    return std::string{sizeof(T) == 1 ? '|' : '<', kind} + std::to_string(sizeof(T));
}

template <ArrayElement T>
SharedArray<const T> array_of(std::span<const std::byte> bytes) {
    const StoredArray stored = read_array(bytes);
    expect_elements(stored, {numpy_type<T>(), sizeof(T), {}});
    return SharedArray<const T>{stored};
}

/// A shape in braces, or in a container.
class Shape : public std::span<const std::size_t> {
public:
    Shape(std::initializer_list<std::size_t> lengths) noexcept : span(lengths) {}

    template <std::convertible_to<std::span<const std::size_t>> Lengths>
    Shape(const Lengths& lengths) noexcept : span(lengths) {}
};

}  // namespace detail::shared

/// The values are whatever the memory held. Throws `OutOfMemory`, or `std::invalid_argument` for
/// more than 64 dimensions.
template <ArrayElement T>
[[nodiscard]] SharedArray<T> make_shared_array_for_overwrite(Region& region,
                                                             detail::shared::Shape shape) {
    using namespace detail::shared;
    const std::string type = numpy_type<T>();
    const ArrayLayout layout{type, sizeof(T), shape};
    void* block = region.allocate(stored_size(layout), array_alignment);
    return SharedArray<T>{write_array_header(block, layout)};
}

/// The values are zeros.
template <ArrayElement T>
[[nodiscard]] SharedArray<T> make_shared_array(Region& region, detail::shared::Shape shape) {
    const SharedArray<T> array = make_shared_array_for_overwrite<T>(region, shape);
    std::ranges::fill(array.values(), T{});
    return array;
}

// The array that was sent, or published as the region's root. Both throw `std::invalid_argument` if
// its elements are not of type `T`. They throw `std::system_error` with a `SharedError` if it is no
// array, or is damaged.

template <ArrayElement T>
[[nodiscard]] SharedArray<const T> array_in(const Message& message VARENA_DETAIL_LIFETIME_BOUND) {
    return detail::shared::array_of<T>(detail::shared::bytes_in(message));
}
template <ArrayElement T>
[[nodiscard]] SharedArray<const T> array_in(const Region& region VARENA_DETAIL_LIFETIME_BOUND) {
    return detail::shared::array_of<T>(detail::shared::bytes_in(region));
}

}  // namespace varena
