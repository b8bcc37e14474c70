#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/bit_range.hpp>

namespace varena::detail {

using AtomicWord = std::atomic<std::uint64_t>;

inline bool all_bits_set(AtomicWord* words, std::size_t first, std::size_t end) noexcept {
    return for_bit_range(words, first, end, [](const AtomicWord& word, std::uint64_t mask) {
               return (word.load() & mask) == mask;
           }) >= end;
}

}  // namespace varena::detail
