#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>

#include <varena/core/concepts.hpp>

namespace varena::detail {

/// Calls `visit(word, mask)` for the words that hold the bits [first, end), while it returns true.
/// Returns the first bit that was not dealt with.
template <Object Word, std::predicate<Word&, std::uint64_t> Visit>
std::size_t for_bit_range(Word* words, std::size_t first, std::size_t end, Visit visit) {
    while (first < end) {
        const std::size_t count = std::min(end - first, 64 - first % 64);
        const std::uint64_t mask = ~std::uint64_t{0} >> (64 - count) << (first % 64);
        if (!visit(words[first / 64], mask)) break;
        first += count;
    }
    return first;
}

template <Object Word>
bool all_bits_set(Word* words, std::size_t first, std::size_t end) noexcept {
    return for_bit_range(words, first, end, [](const Word& word, std::uint64_t mask) {
               return (word & mask) == mask;
           }) >= end;
}

}  // namespace varena::detail
