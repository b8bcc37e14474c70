#pragma once

#include <cstddef>

namespace varena {

/// An allocator's memory, in bytes.
struct Stats {
    std::size_t used = 0;       ///< Handed out and not yet given back, padding included.
    std::size_t peak = 0;       ///< The most that `used` has been.
    std::size_t committed = 0;  ///< Usable without asking the system or a parent.
    std::size_t reserved = 0;   ///< Address space held.

    friend bool operator==(const Stats&, const Stats&) = default;
};

}  // namespace varena
