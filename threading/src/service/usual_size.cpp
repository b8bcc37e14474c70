#include <algorithm>
#include <utility>

#include <varena/core/detail/address.hpp>
#include <varena/threading/detail/service/usual_size.hpp>

namespace varena::detail {
namespace {

// What a thread may draw on the strength of a class that is no longer needed.
constexpr std::size_t most_doubt = 4_MiB;

// Where nothing is drawn, it takes so many probes in a row that chance does not upset steady work.
constexpr std::size_t most_probes = 32;

}  // namespace

// The mean class stands for the geometric mean of the sizes, which is below their plain mean. So
// when a third need it, giving it to all takes about three times what they hold, at the worst. An
// eighth can add two classes to that, for sizes that scatter.
void UsualSize::judge(std::size_t highest) noexcept {
    const auto counted = static_cast<std::size_t>(std::exchange(counted_, 0));
    const std::size_t outgrown = std::exchange(outgrown_, 0);
    const std::size_t class_sum = std::exchange(class_sum_, 0);
    if (8 * outgrown < counted) return;
    const std::size_t wanted = std::max(divide_up(class_sum, outgrown), class_ + 1);
    if (wanted > highest) return;
    if (3 * outgrown >= counted) ceiling_ = wanted + 2;
    if (wanted <= ceiling_) class_ = wanted;
}

void UsualSize::note_probe(std::size_t bytes) noexcept {
    doubt_ += std::max(bytes, most_doubt / most_probes);
}

bool UsualSize::is_stale() const noexcept { return doubt_ > most_doubt; }

}  // namespace varena::detail
