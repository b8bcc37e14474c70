#include "heap/slab.hpp"

#include <algorithm>
#include <bit>

#include <varena/core/detail/address.hpp>

namespace varena::detail {
namespace {

constexpr auto unordered = std::memory_order_relaxed;

}  // namespace

std::size_t Slab::kind_for(std::size_t blocks) noexcept {
    std::size_t kind = 0;
    while ((record_sizes[kind] - sizeof(Slab)) * 8 < blocks) ++kind;
    return kind;
}

// Relaxed: the store to `state` that follows publishes all of it.
void Slab::start(std::span<std::byte> run, std::size_t size_class, std::size_t blocks) noexcept {
    base_.store(run.data(), unordered);
    set_size(run.size());
    size_class_.store(static_cast<std::uint8_t>(size_class), unordered);
    capacity_.store(static_cast<std::uint16_t>(blocks), unordered);
    hollow.store(0, unordered);
    for_bit_range(bits(), 0, blocks, [](AtomicWord& word, std::uint64_t mask) {
        word.store(mask, unordered);
        return true;
    });
}

void Slab::collect(std::span<void*> out) noexcept {
    const std::size_t block_size = heap_class::size(size_class_);
    const std::size_t words = divide_up(capacity_, 64);
    std::byte* const base = base_;
    void** next = out.data();
    void** const end = next + out.size();
    for (std::size_t at = 0; next != end; at = at + 1 != words ? at + 1 : 0) {
        std::byte* const first = base + at * 64 * block_size;
        // The blocks are listed first, and listed again if another thread took some meanwhile.
        for (std::uint64_t seen = bits()[at].load(); seen != 0;) {
            void** filled = next;
            std::uint64_t rest = seen;
            for (; rest != 0 && filled != end; rest &= rest - 1) {
                *filled++ = first + static_cast<std::size_t>(std::countr_zero(rest)) * block_size;
            }
            if (bits()[at].compare_exchange_weak(seen, rest)) {
                next = filled;
                break;
            }
        }
    }
}

Slab::Held Slab::hold_all() noexcept {
    Held held;
    std::uint32_t seen = state.load();
    do {
        if ((seen & alive) == 0 || (seen & count_mask) == 0) return held;
    } while (!state.compare_exchange_weak(seen, seen & ~count_mask));
    const std::size_t reserved = seen & count_mask;
    const std::size_t words = divide_up(capacity_, 64);
    for (std::size_t at = 0; held.count != reserved; at = (at + 1) % words) {
        const std::uint64_t won = take_lowest(bits()[at], reserved - held.count);
        held.bits[at] |= won;
        held.count += static_cast<std::size_t>(std::popcount(won));
    }
    return held;
}

std::uint64_t Slab::pages_of(std::size_t offset, std::size_t size, std::size_t page) noexcept {
    return (~std::uint64_t{0} << offset / page) &
           (~std::uint64_t{0} >> (63 - (offset + size - 1) / page));
}

std::uint64_t Slab::pages_within(const Held& held, std::size_t page) const noexcept {
    const std::size_t block_size = heap_class::size(size_class_);
    std::uint64_t pages = 0;
    for (std::size_t at = 0; at != size_ / page; ++at) {
        const std::size_t end =
            std::min<std::size_t>(divide_up((at + 1) * page, block_size), capacity_);
        if (all_bits_set(held.bits.data(), at * page / block_size, end))
            pages |= std::uint64_t{1} << at;
    }
    return pages;
}

}  // namespace varena::detail
