#include <algorithm>

#include <varena/core/literals.hpp>
#include <varena/threading/detail/store/idle_allowance.hpp>

namespace varena::detail {
namespace {

constexpr Moment forgotten_after = 2000;

}  // namespace

std::size_t IdleAllowance::lately_yielded() const noexcept {
    return os::now() < last_yield_ + forgotten_after ? yielded_.load() : 0;
}

std::size_t IdleAllowance::bytes(std::size_t committed, std::size_t busy) const noexcept {
    // A program that goes through a few phases is not yet one that repeats itself.
    const std::size_t yielded = lately_yielded();
    const std::size_t repeated = yielded - std::min(yielded, 8 * committed);
    return std::max(4_MiB, busy / 16) + std::min(repeated / 2, busy + 16_MiB);
}

void IdleAllowance::note_yielded(std::size_t bytes) noexcept {
    if (bytes == 0) return;
    yielded_ = lately_yielded() + bytes;
    last_yield_ = os::now();
}

}  // namespace varena::detail
