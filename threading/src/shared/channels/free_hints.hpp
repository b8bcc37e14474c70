#pragma once

#include <array>
#include <bit>
#include <optional>

#include "shared/format/channel_layout.hpp"

namespace varena::detail::shared {

/// Leads a sender to a free slot, in a time that does not depend on the capacity.
///
/// It is a tree of bits. The lowest level has one for each slot, and each level above has one for
/// each word below. Freeing a slot sets the bits on its path, upward. They stay set until a search
/// finds nothing under them, so while there is room, nobody writes here.
///
/// A search clears a bit and then looks under it again, since a freer may have seen it still set. A
/// process that stops or dies in between hides free slots, until `Slots::restore_hints`.
template <WordLike W>
class FreeHints {
public:
    explicit FreeHints(const ChannelView<W>& channel) noexcept
        : slot_count_(channel.slots.size()), levels_{channel.maybe_free} {
        for (std::span<W> rest = channel.summaries; !rest.empty(); ++height_) {
            levels_[height_] = rest.first(divide_up(levels_[height_ - 1].size(), 64));
            rest = rest.subspan(levels_[height_].size());
        }
    }

    void note_free(std::size_t slot) const noexcept {
        for (std::size_t level = 0, index = slot; level != height_; ++level, index /= 64) {
            W& word = levels_[level][index / 64];
            if ((word.load() & bit_of(index)) == 0) word.fetch_or(bit_of(index));
        }
    }

    /// The first of the hinted slots for which `try_claim` gives true.
    template <std::predicate<std::size_t> TryClaim>
    [[nodiscard]] std::optional<std::size_t> find(TryClaim try_claim) const noexcept {
        for (std::size_t index = 0; index != levels_[height_ - 1].size(); ++index) {
            if (const auto slot = find_under(height_, index, try_claim)) return slot;
        }
        return std::nullopt;
    }

    static std::uint64_t bit_of(std::size_t index) noexcept {
        return std::uint64_t{1} << (index % 64);
    }

private:
    /// `index` is that of a slot at height 0, and else that of a word.
    template <std::predicate<std::size_t> TryClaim>
    std::optional<std::size_t> find_under(std::size_t height, std::size_t index,
                                          TryClaim& try_claim) const noexcept {
        if (height == 0)
            return index < slot_count_ && try_claim(index) ? std::optional{index} : std::nullopt;
        if (index >= levels_[height - 1].size()) return std::nullopt;
        W& word = levels_[height - 1][index];
        for (std::uint64_t bits = word.load(); bits != 0; bits &= bits - 1) {
            const std::size_t below = 64 * index + static_cast<std::size_t>(std::countr_zero(bits));
            if (const auto slot = find_under(height - 1, below, try_claim)) return slot;
            word.fetch_and(~bit_of(below));
            if (const auto slot = find_under(height - 1, below, try_claim)) {
                note_free(*slot);  // Others may lie under the same bits.
                return slot;
            }
        }
        return std::nullopt;
    }

    std::size_t slot_count_;
    std::array<std::span<W>, 4> levels_;
    std::size_t height_ = 1;
};

}  // namespace varena::detail::shared
