#include "store/holes.hpp"

#include <varena/vm/detail/os_memory.hpp>

namespace varena::detail {
namespace {

void mark(AtomicWord* bits, std::size_t first, std::size_t end, bool set) noexcept {
    for_bit_range(bits, first, end, [set](AtomicWord& word, std::uint64_t mask) {
        set ? word |= mask : word &= ~mask;
        return true;
    });
}

}  // namespace

Holes::~Holes() {
    if (AtomicWord* bits = bits_) os::unmap(reinterpret_cast<std::byte*>(bits), mapped_size());
}

std::size_t Holes::mapped_size() const noexcept {
    return align_up(capacity_ / piece / 8 + sizeof(AtomicWord), page_size());
}

bool Holes::is_hole(std::size_t offset) const noexcept {
    const AtomicWord* bits = bits_.load();
    return bits != nullptr && all_bits_set(bits, offset / piece, offset / piece + 1);
}

void Holes::make(const Segment& segment, std::size_t begin, std::size_t end) noexcept {
    if (bits_.load() == nullptr)
        bits_ = reinterpret_cast<AtomicWord*>(os::map_zeros(mapped_size()));
    if (bits_.load() != nullptr && decommit_within(segment, begin, end - begin)) {
        mark(bits_, begin / piece, end / piece, true);
    }
}

bool Holes::try_fill(std::span<std::byte> memory, std::size_t begin, std::size_t end,
                     std::size_t step) noexcept {
    if (bits_.load() == nullptr) return true;
    begin = align_down(begin, piece);
    while (begin < end && !is_hole(begin)) begin += piece;
    if (begin >= end) return true;
    step = std::max(step, piece);
    const std::size_t first = align_down(begin, step);
    const std::span range =
        memory.subspan(first, std::min(align_up(end, step), memory.size()) - first);
    if (!os::commit(range.data(), range.size())) return false;
    mark(bits_, begin / piece, divide_up(end, piece), false);
    return true;
}

void Holes::forget_from(std::size_t begin, std::size_t end) noexcept {
    if (bits_.load() != nullptr) mark(bits_, divide_up(begin, piece), divide_up(end, piece), false);
}

}  // namespace varena::detail
