#pragma once

#include <atomic>
#include <bit>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <utility>

#include <varena/core/detail/bit_range.hpp>

namespace varena::detail {

using AtomicWord = std::atomic<std::uint64_t>;

/// That, or a model checker's stand-in.
template <class W>
concept WordLike = requires(W& word, std::uint64_t value) {
    { word.load() } -> std::same_as<std::uint64_t>;
    { word.compare_exchange_strong(value, value) } -> std::same_as<bool>;
};

/// Clears the bits of `mask` if they are all set, and else none.
inline bool try_clear_all(AtomicWord& word, std::uint64_t mask) noexcept {
    std::uint64_t seen = word.load();
    while ((seen & mask) == mask && !word.compare_exchange_weak(seen, seen & ~mask)) {
    }
    return (seen & mask) == mask;
}

/// Makes `value` at least `least`. Returns what it was.
template <WordLike W>
std::uint64_t raise_to(W& value, std::uint64_t least) noexcept {
    std::uint64_t seen = value.load();
    while (seen < least && !value.compare_exchange_strong(seen, least)) {
    }
    return seen;
}

/// Clears up to `most` of the lowest set bits, and returns those that it did.
inline std::uint64_t take_lowest(AtomicWord& word, std::size_t most,
                                 std::uint64_t among = ~std::uint64_t{0}) noexcept {
    const std::uint64_t seen = word.load() & among;
    std::uint64_t surplus = 0;
    if (static_cast<std::size_t>(std::popcount(seen)) > most) {
        for (surplus = seen; most != 0; --most) surplus &= surplus - 1;
    }
    const std::uint64_t wanted = seen & ~surplus;
    return wanted != 0 ? word.fetch_and(~wanted) & wanted : 0;
}

/// Sets bits, with one write for all in a row that share a word. `twice` hears of those that were
/// set.
template <std::invocable<std::size_t> Twice>
class BitWriter {
public:
    BitWriter(AtomicWord* words, Twice twice) noexcept : words_(words), twice_(twice) {}

    void set(std::size_t index) noexcept {
        const std::uint64_t bit = std::uint64_t{1} << (index % 64);
        if (index / 64 != word_ || (bits_ & bit) != 0) finish();
        word_ = index / 64;
        bits_ |= bit;
        ++count_;
    }

    /// Returns how many bits have changed.
    std::size_t finish() noexcept {
        if (bits_ == 0) return count_;
        for (std::uint64_t both = words_[word_].fetch_or(bits_) & bits_; both != 0;
             both &= both - 1) {
            --count_;
            twice_(word_ * 64 + static_cast<std::size_t>(std::countr_zero(both)));
        }
        bits_ = 0;
        return count_;
    }

private:
    AtomicWord* words_;
    Twice twice_;
    std::size_t word_ = 0;
    std::uint64_t bits_ = 0;
    std::size_t count_ = 0;
};

}  // namespace varena::detail
