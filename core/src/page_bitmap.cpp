#include <algorithm>
#include <bit>

#include <varena/core/detail/address.hpp>
#include <varena/core/detail/bit_range.hpp>
#include <varena/core/detail/page_bitmap.hpp>

namespace varena::detail {
namespace {

constexpr std::size_t word_bits = 64;
constexpr std::uint64_t all_bits = ~std::uint64_t{0};

std::size_t leaves_for(std::size_t pages) noexcept {
    return std::bit_ceil(divide_up(pages, word_bits));
}

// The bits at which `count` set bits in a row start. `count` is at most 64.
std::uint64_t run_starts(std::uint64_t bits, std::size_t count) noexcept {
    for (std::size_t proven = 1; proven < count;) {
        const std::size_t shift = std::min(proven, count - proven);
        bits &= bits >> shift;
        proven += shift;
    }
    return bits;
}

std::uint32_t longest_run(std::uint64_t bits) noexcept {
    if (bits == all_bits) return word_bits;
    int longest = 0;
    while (bits != 0) {
        bits >>= std::countr_zero(bits);
        const int run = std::countr_one(bits);
        longest = std::max(longest, run);
        bits >>= run;
    }
    return static_cast<std::uint32_t>(longest);
}

}  // namespace

std::size_t PageBitmap::storage_size(std::size_t pages) noexcept {
    return leaves_for(pages) * (sizeof(std::uint64_t) + 2 * sizeof(Runs));
}

PageBitmap::PageBitmap(void* storage, std::size_t pages) noexcept
    : words_(static_cast<std::uint64_t*>(storage)),
      tree_(reinterpret_cast<Runs*>(words_ + leaves_for(pages))),
      leaves_(leaves_for(pages)),
      pages_(pages) {}

PageBitmap::Runs PageBitmap::runs_of(std::size_t node, std::size_t span) const noexcept {
    const auto whole = static_cast<std::uint32_t>(span);
    const Runs& stored = tree_[node];
    return {whole - stored.head, whole - stored.tail, whole - stored.longest};
}

std::size_t PageBitmap::descend(Search& search, std::size_t node, std::size_t first,
                                std::size_t span) const noexcept {
    if (first + span <= search.from) return none;
    if (first >= search.from) {
        const Runs runs = runs_of(node, span);
        if (search.carried + runs.head >= search.count) return first - search.carried;
        if (runs.longest < search.count) {
            search.carried = runs.head == span ? search.carried + span : runs.tail;
            return none;
        }
    }
    if (span > word_bits) {
        const std::size_t low = descend(search, 2 * node, first, span / 2);
        return low != none ? low : descend(search, 2 * node + 1, first + span / 2, span / 2);
    }
    const std::uint64_t free =
        ~words_[node - leaves_] & all_bits << (std::max(search.from, first) - first);
    search.carried = static_cast<std::size_t>(std::countl_one(free));
    const std::uint64_t starts = search.count <= word_bits ? run_starts(free, search.count) : 0;
    return starts != 0 ? first + static_cast<std::size_t>(std::countr_zero(starts)) : none;
}

std::size_t PageBitmap::find(std::size_t count, std::size_t from) const noexcept {
    if (count > pages_ || from > pages_ - count) return none;
    Search search{count, from, 0};
    const std::size_t word = from / word_bits;
    std::size_t found = descend(search, leaves_ + word, word * word_bits, word_bits);
    if (found == none) {
        search.carried = 0;
        found = descend(search, 1, 0, leaves_ * word_bits);
    }
    // The bits past the last page read as free.
    return found <= pages_ - count ? found : none;
}

std::size_t PageBitmap::find_aligned(std::size_t count, std::size_t step, std::size_t phase,
                                     std::size_t from) const noexcept {
    const auto aligned = [&](std::size_t page) { return align_up(page + phase, step) - phase; };
    constexpr int candidates = 16;
    for (int tried = 0; tried != candidates; ++tried) {
        const std::size_t found = find(count, aligned(from));
        if (found == none || found == aligned(found)) return found;
        from = found;
    }
    const std::size_t roomy = find(count + step - 1, from);
    return roomy != none ? aligned(roomy) : none;
}

std::size_t PageBitmap::longest_free_run() const noexcept {
    std::size_t length = 0;
    for (std::size_t step = std::bit_floor(pages_); step != 0; step /= 2) {
        if (find(length + step) != none) length += step;
    }
    return length;
}

void PageBitmap::assign(std::size_t first, std::size_t count, bool taken) noexcept {
    for_bit_range(words_, first, first + count, [&](std::uint64_t& word, std::uint64_t mask) {
        word = taken ? word | mask : word & ~mask;
        const auto index = static_cast<std::size_t>(&word - words_);
        constexpr std::uint32_t whole = word_bits;
        tree_[leaves_ + index] = {whole - static_cast<std::uint32_t>(std::countr_zero(word)),
                                  whole - static_cast<std::uint32_t>(std::countl_zero(word)),
                                  whole - longest_run(~word)};
        return true;
    });
    std::size_t low = leaves_ + first / word_bits;
    std::size_t high = leaves_ + (first + count - 1) / word_bits;
    bool changed = true;
    for (std::uint32_t half = word_bits; low > 1 && changed; half *= 2) {
        low /= 2;
        high /= 2;
        changed = false;
        for (std::size_t node = low; node <= high; ++node) {
            const Runs left = runs_of(2 * node, half);
            const Runs right = runs_of(2 * node + 1, half);
            const std::uint32_t span = 2 * half;
            const Runs stored{
                span - (left.head == half ? half + right.head : left.head),
                span - (right.tail == half ? half + left.tail : right.tail),
                span - std::max({left.longest, right.longest, left.tail + right.head})};
            changed |= std::exchange(tree_[node], stored) != stored;
        }
    }
}

}  // namespace varena::detail
