#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <varena/core/detail/ledger.hpp>
#include <varena/core/marker.hpp>

namespace varena::detail {

/// What a stack must remember in order to rewind to its markers.
///
/// A dip is a free or a shrink that takes the top below the latest marker. The markers from before
/// it stay good, and rewind to the bottom of the dip if that is lower.
class Markers {
public:
    [[nodiscard]] Marker make(std::uintptr_t owner, std::size_t top) const noexcept {
        Marker marker;
        marker.owner_ = owner;
        marker.position_ = floor_ = top;
        const NestedLedger::Mark mark = ledger_.mark();
        marker.ledger_sum_ = mark.sum;
        marker.number_ = mark.number;
        marker.dips_ = dips_;
        return marker;
    }

    /// After a free or a shrink.
    void note_top(std::size_t top) noexcept {
        if (top >= floor_) return;
        floor_ = dip_ = top;
        ++dips_;
    }

    [[nodiscard]] bool dipped_since(const Marker& marker) const noexcept {
        return marker.dips_ != dips_;
    }

    [[nodiscard]] bool is_stale(const Marker& marker, std::uintptr_t owner,
                                std::size_t top) const noexcept {
        return marker.owner_ != owner || (marker.position_ > top && !dipped_since(marker));
    }

    [[nodiscard]] std::size_t target(const Marker& marker, std::size_t top) const noexcept {
        if (!dipped_since(marker)) [[likely]]
            return marker.position_;
        return std::min({marker.position_, dip_, top});
    }

    /// `kept` are the addresses that are still in use.
    void note_rewind(const Marker& marker, std::size_t top, NestedLedger::Range kept,
                     const char* who) noexcept {
        floor_ = top;
        const NestedLedger::Mark mark{marker.ledger_sum_, marker.number_};
        if (ledger_.changed_since(mark)) [[unlikely]]
            ledger_.rewind(mark, kept, who);
        // In a dip, a newer block can have taken the very place and size of an older one.
        if (top != marker.position_) [[unlikely]]
            ledger_.begin_epoch(mark.sum, kept);
    }

    void note_reset() noexcept {
        floor_ = 0;
        ledger_.reset();
    }

    NestedLedger& ledger() noexcept { return ledger_; }

private:
    mutable std::size_t floor_ = 0;  // No marker that is still good is above this, but for dips.
    std::size_t dip_ = 0;
    std::uint64_t dips_ = 0;
    NestedLedger ledger_;
};

}  // namespace varena::detail
