#pragma once

#include <cstdint>

#include <varena/core/misuse.hpp>

namespace varena {

namespace detail {
struct MarkerAccess;
}

/// A position in an allocator, to rewind it to.
class Marker {
public:
    /// Belongs to no allocator.
    Marker() noexcept = default;

    friend bool operator==(const Marker&, const Marker&) = default;

private:
    friend detail::MarkerAccess;
    Marker(std::uintptr_t owner, std::uintptr_t position) noexcept
        : owner_(owner), position_(position) {}

    std::uintptr_t owner_ = ~std::uintptr_t{0};
    std::uintptr_t position_ = 0;
};

namespace detail {

/// A marker's position counts from the bottom of its stack.
struct MarkerAccess {
    static Marker make(std::uintptr_t owner, std::uintptr_t position) noexcept {
        return {owner, position};
    }
    static std::uintptr_t position(const Marker& marker) noexcept { return marker.position_; }

    /// Reports misuse unless `marker` has the owner of `top`, and is not above it.
    static bool expect_valid(const Marker& marker, const Marker& top, const char* name,
                             const void* allocator) noexcept {
        if (marker.owner_ == top.owner_ && marker.position_ <= top.position_) return true;
        misuse(MisuseKind::stale_marker, name, allocator);
        return false;
    }
};

}  // namespace detail
}  // namespace varena
