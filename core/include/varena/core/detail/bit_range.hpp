#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>

#include <varena/core/concepts.hpp>

namespace varena::detail {

/// Calls `visit(index, mask)` for the words that hold the bits [first, end), while it returns true.
/// Returns the first bit that was not dealt with.
template <std::predicate<std::size_t, std::uint64_t> Visit>
std::size_t for_mask_range(std::size_t first, std::size_t end, Visit visit) {
    while (first < end) {
        const std::size_t count = std::min(end - first, 64 - first % 64);
        const std::uint64_t mask = ~std::uint64_t{0} >> (64 - count) << (first % 64);
        if (!visit(first / 64, mask)) break;
        first += count;
    }
    return first;
}

/// As `for_mask_range`, but `visit(word, mask)` gets the word itself, from words that lie in a row.
template <Object Word, std::predicate<Word&, std::uint64_t> Visit>
std::size_t for_bit_range(Word* words, std::size_t first, std::size_t end, Visit visit) {
    return for_mask_range(first, end, [&](std::size_t index, std::uint64_t mask) {
        return visit(words[index], mask);
    });
}

template <Object Word>
bool all_bits_set(Word* words, std::size_t first, std::size_t end) noexcept {
    return for_bit_range(words, first, end, [](const Word& word, std::uint64_t mask) {
               return (word & mask) == mask;
           }) >= end;
}

}  // namespace varena::detail
