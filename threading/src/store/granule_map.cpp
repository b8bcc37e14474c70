#include "store/granule_map.hpp"

#include <algorithm>
#include <bit>
#include <concepts>

#include <varena/core/detail/address.hpp>

#include "threads/atomic_bits.hpp"

namespace varena::detail {
namespace {

using Word = GranuleMap::Word;

/// The first granule of [from, end) that `bits_of` has set, or `end`.
template <std::invocable<const Word&> BitsOf>
std::size_t next(const Word* words, std::size_t from, std::size_t end, BitsOf bits_of) noexcept {
    for (; from < end; from = align_down(from, 64) + 64) {
        if (const std::uint64_t bits = bits_of(words[from / 64]) >> (from % 64)) {
            return std::min(end, from + static_cast<std::size_t>(std::countr_zero(bits)));
        }
    }
    return end;
}

/// Past the last such granule, or `from`.
template <std::invocable<const Word&> BitsOf>
std::size_t past_last(const Word* words, std::size_t from, std::size_t end,
                      BitsOf bits_of) noexcept {
    for (; end > from; end = align_down(end - 1, 64)) {
        if (const std::uint64_t bits = bits_of(words[(end - 1) / 64]) << (-end % 64)) {
            return std::max(from, end - static_cast<std::size_t>(std::countl_zero(bits)));
        }
    }
    return from;
}

/// The bits at which `count` set bits begin, for a `count` up to 64, when `after` is the next word.
std::uint64_t starts_of_runs(std::uint64_t bits, std::uint64_t after, std::size_t count) noexcept {
    for (std::size_t length = 1; length != count;) {
        const std::size_t more = std::min(length, count - length);
        bits &= bits >> more | after << (64 - more);
        after &= after >> more;
        length += more;
    }
    return bits;
}

}  // namespace

std::size_t GranuleMap::storage_size(std::size_t granules) noexcept {
    return align_up(divide_up(granules, 64) * sizeof(Word), cache_line) +
           divide_up(granules, stretch) * sizeof(Notes);
}

GranuleMap::GranuleMap(std::byte* storage, std::size_t granules) noexcept
    : granules_(granules),
      words_(reinterpret_cast<Word*>(storage)),
      notes_(reinterpret_cast<Notes*>(storage + storage_size(granules)) -
             divide_up(granules, stretch)) {}

GranuleMap::Range GranuleMap::find(const Wanted& wanted) noexcept {
    for (std::size_t index = 0; index * stretch < wanted.limit; ++index) {
        if (const Range range = find_in(index, wanted); !range.empty()) return range;
    }
    return {};
}

GranuleMap::Range GranuleMap::find_in(std::size_t index, const Wanted& wanted) noexcept {
    std::uint64_t seen = notes_[index].plain.load();
    auto note = std::bit_cast<Note>(seen);
    std::uint16_t& too_long = note.too_long[wanted.warm ? 1 : 0];
    if (too_long != 0 && wanted.count >= too_long) return {};
    std::atomic<std::uint64_t>& aligned = notes_[index].aligned[wanted.warm ? 1 : 0];
    if (const auto failed = std::bit_cast<AlignedNote>(aligned.load());
        failed.count != 0 && failed.releases == note.releases && wanted.count >= failed.count &&
        wanted.step >= failed.step) {
        return {};
    }

    const std::uint64_t any = wanted.warm ? 0 : ~std::uint64_t{0};
    const auto fit = [any](const Word& word) { return word.free & (word.warm | any); };
    const auto unfit = [&](const Word& word) { return ~fit(word); };
    const std::size_t end = std::min(granules_, (index + 1) * stretch);
    const std::size_t head = std::min<std::size_t>(wanted.count, 64);
    const Word* const last = words_ + (granules_ - 1) / 64;
    const auto promising = [&](const Word& word) {
        const std::uint64_t bits = fit(word);
        return bits != 0 ? starts_of_runs(bits, &word != last ? fit((&word)[1]) : 0, head) : 0;
    };
    std::size_t longest = head - 1;
    for (std::size_t at = index * stretch; (at = next(words_, at, end, promising)) != end;) {
        const std::size_t first = align_up(at + wanted.phase, wanted.step) - wanted.phase;
        const Range range{first, first + wanted.count};
        const std::size_t stop = next(words_, at, std::min(range.end, granules_), unfit);
        if (stop == range.end) return range;
        longest = std::max(longest, stop - at);
        at = std::min(stop, end);
    }
    if (wanted.step != 1 && wanted.count + wanted.step <= stretch) {
        aligned = std::bit_cast<std::uint64_t>(AlignedNote{static_cast<std::uint16_t>(wanted.count),
                                                           static_cast<std::uint16_t>(wanted.step),
                                                           note.releases});
    }
    // A longer run could be lengthened by a release that is too far away to erase the note.
    if (longest < stretch && (too_long == 0 || longest + 1 < too_long)) {
        too_long = static_cast<std::uint16_t>(longest + 1);
        notes_[index].plain.compare_exchange_strong(seen, std::bit_cast<std::uint64_t>(note));
    }
    return {};
}

GranuleMap::Range GranuleMap::find_stale(std::size_t most, Moment cutoff,
                                         std::size_t end) const noexcept {
    const auto stale = [cutoff](const Word& word) {
        return word.last_used <= cutoff ? word.free & word.warm : 0;
    };
    end = past_last(words_, 0, end, stale);
    if (end == 0 || most == 0) return {};
    return {past_last(words_, end - std::min(end, most), end - 1,
                      [&](const Word& word) { return ~stale(word); }),
            end};
}

std::size_t GranuleMap::end_of_use(std::size_t end) const noexcept {
    return past_last(words_, 0, end, [](const Word& word) { return ~word.free | word.warm; });
}

bool GranuleMap::try_claim(Range range) noexcept {
    const std::size_t reached = for_bit_range(
        words_, range.first, range.end,
        [](Word& word, std::uint64_t mask) { return try_clear_all(word.free, mask); });
    if (reached != range.end && reached != range.first) release({range.first, reached}, 0);
    return reached == range.end;
}

void GranuleMap::release(Range range, Moment last_used) noexcept {
    for_bit_range(words_, range.first, range.end, [last_used](Word& word, std::uint64_t mask) {
        // Relaxed: the free bits publish it, and of two at once either will do.
        if (word.last_used < last_used) word.last_used.store(last_used, std::memory_order_relaxed);
        word.free |= mask;
        return true;
    });
    for (std::size_t index = std::max<std::size_t>(range.first / stretch, 1) - 1;
         index * stretch < range.end; ++index) {
        std::uint64_t seen = notes_[index].plain.load();
        while (!notes_[index].plain.compare_exchange_weak(
            seen, std::bit_cast<std::uint64_t>(Note{{}, std::bit_cast<Note>(seen).releases + 1}))) {
        }
    }
}

void GranuleMap::mark(Bits bits, Range range, bool set) noexcept {
    for_bit_range(words_, range.first, range.end, [&](Word& word, std::uint64_t mask) {
        set ? word.*bits |= mask : word.*bits &= ~mask;
        return true;
    });
}

std::size_t GranuleMap::count(Bits bits, Range range) const noexcept {
    std::size_t total = 0;
    for_bit_range(words_, range.first, range.end, [&](const Word& word, std::uint64_t mask) {
        total += static_cast<std::size_t>(std::popcount(word.*bits & mask));
        return true;
    });
    return total;
}

}  // namespace varena::detail
