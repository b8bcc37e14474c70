#pragma once

#include "memories.hpp"

namespace varena::kernels {

/// Sharpens square tiles of an image, through three temporaries of 64 KiB to 4 MiB each.
class Tiles {
public:
    Tiles() {
        std::mt19937 random{5};
        for (std::uint8_t& pixel : image_) pixel = static_cast<std::uint8_t>(random());
        for (std::size_t& side : sides_) side = skewed(random, 128, width);
    }

    template <Memory M>
    [[nodiscard]] Checksum run() const {
        return sum_of_tasks(sides_.size(), [&](std::size_t at) { return sharpen<M>(sides_[at]); });
    }

private:
    static constexpr std::size_t width = 1024;

    /// Each pixel becomes a mean with those that are `step` before and after it.
    [[gnu::noinline]] static void blur(const float* from, float* to, std::size_t size,
                                       std::size_t step) {
        for (std::size_t at = step; at != size - step; ++at)
            to[at] = (from[at - step] + 2 * from[at] + from[at + step]) / 4;
    }

    template <Memory M>
    [[nodiscard]] Checksum sharpen(std::size_t side) const {
        using Plane = typename M::template Vector<float>;
        typename M::Scope scope;
        Plane tile(side * side, scope.in());
        for (std::size_t row = 0; row != side; ++row)
            std::copy_n(&image_[row * width], side, &tile[row * side]);
        Plane across(tile.size(), scope.in());
        blur(tile.data(), across.data(), tile.size(), 1);
        Plane soft(tile.size(), scope.in());
        blur(across.data(), soft.data(), tile.size(), side);
        std::uint32_t sum = 0;
        for (std::size_t at = 0; at != tile.size(); ++at)
            sum += static_cast<std::uint32_t>(static_cast<int>(2 * tile[at] - soft[at]));
        return sum;
    }

    std::vector<std::uint8_t> image_ = std::vector<std::uint8_t>(width * width);
    std::vector<std::size_t> sides_ = std::vector<std::size_t>(600);
};

}  // namespace varena::kernels
