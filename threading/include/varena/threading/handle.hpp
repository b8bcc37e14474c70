#pragma once

#include <cstdint>

namespace varena {

/// Stands for one block of a shared arena, in any process, until the block is adopted or freed.
/// Send it as 16 plain bytes. A default one is always stale. Another stays stale unless its very
/// place goes to a new owner an exact multiple of 2^28 times.
struct Handle {
    std::uint64_t place = 0;
    std::uint64_t proof = 0;

    friend bool operator==(const Handle&, const Handle&) = default;
};

}  // namespace varena
