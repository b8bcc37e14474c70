#include <algorithm>
#include <utility>

#include <varena/core/detail/address.hpp>
#include <varena/threading/detail/service/usual_size.hpp>

namespace varena::detail {

// The mean class stands for the geometric mean of the sizes, which is below their plain mean. A
// third can raise the class to that. An eighth, three times in a row, can add two more, for sizes
// that scatter.
void UsualSize::judge(std::size_t highest) noexcept {
    const auto counted = static_cast<std::size_t>(std::exchange(counted_, 0));
    const std::size_t outgrown = std::exchange(outgrown_, 0);
    const std::size_t class_sum = std::exchange(class_sum_, 0);
    any_outgrown_ = false;
    times_short_ = 8 * outgrown >= counted ? times_short_ + 1 : 0;
    const bool many = 3 * outgrown >= counted;
    if (!many && times_short_ < 3) return;
    times_short_ = 0;
    const std::size_t wanted = divide_up(class_sum, outgrown);
    if (wanted > highest) return;
    if (many) ceiling_ = wanted + 2;
    if (wanted > ceiling_) return;
    class_ = wanted;
    most_further_ = 0;  // Those that vouched for the last class may need far less than this one.
}

// While a crowd gathers, one in four then grows the slow way, and vouches for the other three. When
// it ends, its successor needs room for the first block too, and some to spare. A crowd whose
// memory has gone vouches for nothing, and one that had enough does not vouch for what comes later.
std::size_t UsualSize::allowance(std::size_t further, std::size_t existing,
                                 bool any_idle) noexcept {
    most_further_ = std::max(any_idle ? 0 : further, std::min(most_further_, further + existing));
    return 6 * std::max(most_further_, further) - 3 * further;
}

}  // namespace varena::detail
