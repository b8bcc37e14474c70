#include <cstring>

#include <varena/core/detail/text.hpp>
#include <varena/threading/detail/shared/stored_array.hpp>
#include <varena/threading/message.hpp>

#include "shared/protocol/blocks.hpp"
#include "shared/region_access.hpp"

namespace varena::detail::shared {
namespace {

constexpr std::array<char, 8> array_magic{'\x89', 'n', 'd', 'a', 'r', 'r', 'y', '\n'};
constexpr std::uint32_t array_version = 1;
constexpr std::size_t most_dimensions = 64;

/// The shape follows, then the type's text, and then zeros up to the values.
struct ArrayHeader {
    std::array<char, 8> magic;
    std::uint32_t version;
    std::uint32_t checksum;  ///< Of all that comes after it, up to the values.
    std::uint64_t item_size;
    std::uint32_t rank;
    std::uint32_t type_size;
};
static_assert(sizeof(ArrayHeader) == 32);

std::size_t header_size(std::size_t rank, std::size_t type_size) noexcept {
    return align_up(sizeof(ArrayHeader) + rank * sizeof(std::size_t) + type_size, array_alignment);
}

/// At most `max_request`, so that sums cannot wrap.
std::size_t values_size(const ArrayLayout& layout) noexcept {
    std::size_t size = layout.item_size;
    for (const std::size_t length : layout.shape)
        size = length != 0 && size > max_request / length ? max_request : size * length;
    return size;
}

std::uint32_t checksum_of(std::span<const std::byte> header) noexcept {
    return static_cast<std::uint32_t>(hash_bytes(header.subspan(offsetof(ArrayHeader, item_size))));
}

StoredArray array_at(std::byte* begin, const ArrayHeader& header) noexcept {
    const std::span shape{reinterpret_cast<const std::size_t*>(begin + sizeof header), header.rank};
    const std::string_view type{reinterpret_cast<const char*>(shape.data() + shape.size()),
                                header.type_size};
    const ArrayLayout layout{type, header.item_size, shape};
    const std::size_t before = header_size(header.rank, header.type_size);
    const std::size_t size = values_size(layout);
    return {layout, {begin, before + align_up(size, array_alignment)}, {begin + before, size}};
}

[[noreturn]] void fail(SharedError error, const std::string& fact) {
    throw std::system_error(error, "varena: cannot read an array, because " + fact);
}

}  // namespace

std::size_t stored_size(const ArrayLayout& layout) {
    if (layout.shape.size() > most_dimensions) {
        bad_option("SharedArray", "the number of dimensions", layout.shape.size(), "at most",
                   most_dimensions);
    }
    return header_size(layout.shape.size(), layout.type.size()) +
           align_up(values_size(layout), array_alignment);
}

StoredArray write_array_header(void* block, const ArrayLayout& layout) noexcept {
    const std::span whole{static_cast<std::byte*>(block),
                          header_size(layout.shape.size(), layout.type.size())};
    std::ranges::fill(whole, std::byte{});
    auto* header =
        ::new (block) ArrayHeader{.magic = array_magic,
                                  .version = array_version,
                                  .checksum = 0,
                                  .item_size = layout.item_size,
                                  .rank = static_cast<std::uint32_t>(layout.shape.size()),
                                  .type_size = static_cast<std::uint32_t>(layout.type.size())};
    const auto type = std::ranges::copy(std::as_bytes(layout.shape), &whole[sizeof *header]).out;
    std::ranges::copy(std::as_bytes(std::span{layout.type}), type);
    header->checksum = checksum_of(whole);
    return array_at(whole.data(), *header);
}

StoredArray read_array(std::span<const std::byte> bytes) {
    ArrayHeader header{};
    if (bytes.size() >= sizeof header) std::memcpy(&header, bytes.data(), sizeof header);
    if (header.magic != array_magic || address_of(bytes.data()) % default_alignment != 0) {
        fail(SharedError::foreign, "these " + std::to_string(bytes.size()) +
                                       " bytes were not made by make_shared_array or by Python");
    }
    if (header.version > array_version) {
        fail(SharedError::newer, "its header has version " + std::to_string(header.version) +
                                     ", and this program reads " + std::to_string(array_version));
    }
    const std::size_t before = header_size(header.rank, header.type_size);
    if (header.version != array_version || before > bytes.size() ||
        header.checksum != checksum_of(bytes.first(before)) || header.rank > most_dimensions)
        fail(SharedError::damaged, "its header is damaged");
    const StoredArray array = array_at(const_cast<std::byte*>(bytes.data()), header);
    if (array.bytes.size() > bytes.size()) {
        fail(SharedError::truncated, "it needs " + std::to_string(array.bytes.size()) +
                                         " bytes, and has " + std::to_string(bytes.size()));
    }
    return array;
}

void expect_elements(const StoredArray& array, const ArrayLayout& wanted) {
    if (array.layout.type == wanted.type && array.layout.item_size == wanted.item_size) return;
    throw std::invalid_argument("varena::SharedArray: it has elements of type \"" +
                                printable(array.layout.type) + "\", but \"" +
                                std::string{wanted.type} + "\" was asked for");
}

std::span<const std::byte> bytes_in(const Region& region) {
    const Image& image = RegionAccess::hold(region).attachment().image();
    const auto* root = static_cast<const std::byte*>(region.root());
    return {root, root_bytes(image, image.position_of(root), 0)};
}

std::span<const std::byte> bytes_in(const Message& message) {
    const std::optional<Region> region = message.region();
    return region ? bytes_in(*region) : message.bytes();
}

}  // namespace varena::detail::shared
