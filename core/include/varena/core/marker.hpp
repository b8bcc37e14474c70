#pragma once

#include <cstdint>

#include <varena/core/misuse.hpp>

namespace varena {

namespace detail {
class Markers;
}

/// A position in an allocator, to rewind it to.
class Marker {
public:
    /// Belongs to no allocator.
    Marker() noexcept = default;

    friend bool operator==(const Marker& a, const Marker& b) noexcept {
        return a.owner_ == b.owner_ && a.position_ == b.position_;
    }

private:
    friend detail::Markers;

    std::uintptr_t owner_ = ~std::uintptr_t{0};
    std::uintptr_t position_ = 0;  // From the bottom of its stack.
    std::uint64_t ledger_sum_ = 0;
    std::uint64_t number_ = 0;
    std::uint64_t dips_ = 0;
};

}  // namespace varena
