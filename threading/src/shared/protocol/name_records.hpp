#pragma once

#include <cstring>
#include <string_view>

#include "shared/format/image.hpp"

/// Reading the published names. A directory is a set of records, and one word of the header says
/// which directory is current.
namespace varena::detail::shared {

struct Binding {
    RegionId region;
    std::size_t root = 0;
    std::size_t root_size = 0;  ///< As in `Root`.

    /// Whether the two are the same version.
    friend bool operator==(const Binding& one, const Binding& other) noexcept {
        return one.region == other.region && one.root == other.root;
    }
};

inline std::uint64_t pack(RegionId region) noexcept {
    return std::uint64_t{region.incarnation} << 32U | region.slot;
}
inline RegionId unpack_region(std::uint64_t word) noexcept {
    return {static_cast<std::uint32_t>(word), static_cast<std::uint32_t>(word >> 32U)};
}

inline Binding binding_of(const NameRecord& record) noexcept {
    const std::uint64_t root = record.root;
    return {unpack_region(record.region), root % (std::uint64_t{1} << offset_bits),
            root >> offset_bits};
}

inline void set_binding(NameRecord& record, const Binding& binding) noexcept {
    const bool size_fits = binding.root_size >> (64 - offset_bits) == 0;
    record.region = pack(binding.region);
    record.root = (size_fits ? binding.root_size << offset_bits : 0) | binding.root;
}

/// A name of at most `max_name_size` bytes, as a record holds it. It refers to the text.
class Key {
public:
    explicit Key(std::string_view name) noexcept
        : name_(name), word_(hash_bytes(std::as_bytes(std::span{name})) << 8U | name.size()) {}

    [[nodiscard]] std::uint64_t word() const noexcept { return word_; }

    /// Eight bytes of the text, which is padded with zeros.
    [[nodiscard]] std::uint64_t text(std::size_t index) const noexcept {
        std::uint64_t bytes = 0;
        if (8 * index + 8 <= name_.size()) {
            std::memcpy(&bytes, name_.data() + 8 * index, 8);
        } else {
            for (std::size_t at = name_.size(); at > 8 * index; --at)
                bytes = bytes << 8U | static_cast<unsigned char>(name_[at - 1]);
        }
        return bytes;
    }

    [[nodiscard]] bool matches(const NameRecord& record) const noexcept {
        if (record.key != word_) return false;
        for (std::size_t index = 0; 8 * index < name_.size(); ++index) {
            if (record.text[index] != text(index)) return false;
        }
        return true;
    }

private:
    std::string_view name_;
    std::uint64_t word_;
};

/// The result of `read(directory)` from a time when the names did not change.
template <std::invocable<std::span<Word>> Read>
auto read_names(const Image& image, Read read) {
    while (true) {
        const std::uint64_t current = image.header().directory.load();
        auto result = read(image.directory(current & 0xFFFF));
        if (image.header().directory.load() == current) return result;
    }
}

inline bool lists(std::span<Word> directory, std::size_t record) noexcept {
    return Bit{directory[record / 64], record}.test();
}

}  // namespace varena::detail::shared
