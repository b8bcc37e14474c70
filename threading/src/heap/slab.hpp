#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include <varena/threading/detail/heap/heap_classes.hpp>
#include <varena/vm/detail/os_clock.hpp>

#include "threads/atomic_bits.hpp"

namespace varena::detail {

/// The record of a run that an engine holds: a slab of equal blocks, or one large block. It lies
/// apart from the run, is followed by a bit for each block that is free, and lasts as long as the
/// engine.
///
/// `state` counts the set bits that nobody has reserved. A thread first takes from the count, and
/// is then sure to find as many bits. The slab cannot end while a block is out or reserved, and
/// only then may the other fields be relied on.
class Slab {
public:
    static constexpr std::size_t max_blocks = 4096;

    static constexpr std::uint32_t count_mask = 0xFFFF;
    static constexpr std::uint32_t alive = 1U << 16U;
    static constexpr std::uint32_t listed =
        1U << 17U;  ///< In its class's stack, or in a popper's hands.
    static constexpr std::uint32_t cached = 1U << 18U;  ///< A large block, in a thread's cache.

    /// Records come in three sizes, by the bits that they need.
    static constexpr std::array<std::size_t, 3> record_sizes{64, 192, 576};
    static std::size_t kind_for(std::size_t blocks) noexcept;

    /// Free blocks that the caller has taken out, as a bit for each.
    struct Held {
        std::array<std::uint64_t, max_blocks / 64> bits{};
        std::size_t count = 0;
    };

    Slab(std::uint32_t own_index, std::size_t own_kind) noexcept
        : index(own_index), kind(static_cast<std::uint8_t>(own_kind)) {}

    /// All blocks are free, but the caller has yet to say so in `state`.
    void start(std::span<std::byte> run, std::size_t size_class, std::size_t blocks) noexcept;

    [[nodiscard]] std::span<std::byte> run() const noexcept { return {base_.load(), size_.load()}; }
    void set_size(std::size_t size) noexcept { size_.store(size, std::memory_order_relaxed); }
    [[nodiscard]] std::size_t size_class() const noexcept { return size_class_; }
    [[nodiscard]] std::size_t capacity() const noexcept { return capacity_; }
    [[nodiscard]] bool is_large() const noexcept { return capacity_ == 0; }
    [[nodiscard]] AtomicWord* bits() noexcept { return reinterpret_cast<AtomicWord*>(this + 1); }

    /// Takes out as many blocks as the caller has reserved, lowest first.
    void collect(std::span<void*> out) noexcept;

    /// Reserves and takes out all that are free. It may be called on any record at any time.
    Held hold_all() noexcept;

    /// A bit for each page that the bytes at `offset` touch.
    static std::uint64_t pages_of(std::size_t offset, std::size_t size, std::size_t page) noexcept;

    /// A bit for each page that has no block but those held.
    [[nodiscard]] std::uint64_t pages_within(const Held& held, std::size_t page) const noexcept;

    std::atomic<Moment> last_used{0};  ///< When a block last came or went.
    AtomicWord hollow{0};              ///< A bit for each page that was purged and refunded.
    std::atomic<std::uint32_t> state{0};
    std::atomic<std::uint32_t> link{0};  ///< For the stack that it is in.
    const std::uint32_t index;
    std::uint32_t older = 0;                     ///< The record that was made before it.
    std::atomic<std::uint32_t> next_touched{0};  ///< 0 unless it waits for a purge to look at it.
    const std::uint8_t kind;

private:
    std::atomic<std::uint8_t> size_class_{0};
    std::atomic<std::uint16_t> capacity_{0};
    std::atomic<std::byte*> base_{nullptr};
    std::atomic<std::size_t> size_{0};
};
static_assert(sizeof(Slab) + sizeof(AtomicWord) == Slab::record_sizes[0]);

}  // namespace varena::detail
