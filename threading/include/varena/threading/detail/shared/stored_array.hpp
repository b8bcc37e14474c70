#pragma once

#include <cstddef>
#include <span>
#include <string_view>

namespace varena {
class Message;
class Region;
}  // namespace varena

/// An array behind the header that C++ and Python both read. docs/shared-layout.md has the format.
namespace varena::detail::shared {

/// A stored array, its values and its end all lie at multiples of this.
inline constexpr std::size_t array_alignment = 64;

struct ArrayLayout {
    std::string_view type;  ///< As NumPy writes a dtype, such as "<f4".
    std::size_t item_size = 0;
    std::span<const std::size_t> shape;
};

struct StoredArray {
    ArrayLayout layout;          ///< It points into the header.
    std::span<std::byte> bytes;  ///< The header, the values and the padding.
    std::span<std::byte> values;
};

/// More than any arena holds if the size overflows. Throws `std::invalid_argument` for more than 64
/// dimensions.
std::size_t stored_size(const ArrayLayout& layout);

/// `block` has `stored_size(layout)` bytes. The values are left as they are.
StoredArray write_array_header(void* block, const ArrayLayout& layout) noexcept;

/// The array at the start of `bytes`. Throws `std::system_error` with a `SharedError`.
StoredArray read_array(std::span<const std::byte> bytes);

/// Throws `std::invalid_argument` unless the array's elements are those of `wanted`.
void expect_elements(const StoredArray& array, const ArrayLayout& wanted);

/// From the region's root to the end of its block.
std::span<const std::byte> bytes_in(const Region& region);

/// The message's bytes, or those of the region that was sent.
std::span<const std::byte> bytes_in(const Message& message);

}  // namespace varena::detail::shared
