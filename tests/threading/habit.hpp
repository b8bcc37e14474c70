#pragma once

#include <cstddef>
#include <random>

namespace varena::test {

/// Each Scratch gets `blocks` blocks of `least` to `most` bytes.
struct Habit {
    std::size_t blocks;
    std::size_t least;
    std::size_t most;

    [[nodiscard]] std::size_t mean() const { return blocks * (least + most) / 2; }
    [[nodiscard]] std::size_t next_size(std::minstd_rand& random) const {
        return least + random() % (most - least + 1);
    }
};

}  // namespace varena::test
