#pragma once

#include <algorithm>
#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <utility>

#include <varena/core/detail/address.hpp>
#include <varena/core/detail/outer_growth.hpp>

/// An allocator that frees in bulk keeps a ledger of the blocks that containers hold. A reset that
/// takes one of them begins a new epoch. A container stamps its block with the epoch, and frees or
/// resizes it only while the ledger `holds` it. So where no container outlives its memory, the
/// epoch never changes.
///
/// In doubt a free is ignored, and its space waits for the next reset. While some container has
/// outlived its memory, that can also hit a standard container that got its block by move
/// assignment or grew after such a pop, any container past four levels of such frames, and one in
/// an older segment of a `GreedyStackFrameAllocator`.
namespace varena::detail {

using Epoch = std::uint32_t;

/// `stamp` is for one block, and `epoch` for any that come from now on. `forget` stands for a free
/// that was ignored. Many threads may use one that is `shared`.
template <class L>
concept Ledger = requires(L& ledger, typename L::Stamp stamp, const void* block, std::size_t size) {
    { ledger.epoch() } -> std::same_as<typename L::Stamp>;
    { ledger.stamp(block, size) } -> std::same_as<typename L::Stamp>;
    { ledger.holds(stamp, block, size) } -> std::same_as<bool>;
    ledger.add(block, size);
    ledger.remove(block, size);
    ledger.forget();
    bool{L::shared};
};

/// Not linear, so that a sum of these tells one set of blocks from another.
inline std::uint64_t fingerprint(const void* block, std::size_t size) noexcept {
    const auto product = static_cast<__uint128_t>(address_of(block) ^ 0x9E3779B97F4A7C15U) *
                         (size ^ 0xC2B2AE3D27D4EB4FU);
    return static_cast<std::uint64_t>(product) ^ static_cast<std::uint64_t>(product >> 64U);
}

/// Blocks last until they are freed.
struct NoLedger {
    struct Stamp {};
    static constexpr bool shared = true;

    static Stamp epoch() noexcept { return {}; }
    static Stamp stamp(const void* /*block*/, std::size_t /*size*/) noexcept { return {}; }
    static bool holds(Stamp /*stamp*/, const void* /*block*/, std::size_t /*size*/) noexcept {
        return true;
    }
    static void add(const void* /*block*/, std::size_t /*size*/) noexcept {}
    static void remove(const void* /*block*/, std::size_t /*size*/) noexcept {}
    static void forget() noexcept {}
};

/// For many threads at once. It counts nothing, so each reset begins an epoch.
class SharedLedger : public NoLedger {
public:
    using Stamp = Epoch;

    [[nodiscard]] Epoch epoch() const noexcept { return epoch_; }
    Epoch stamp(const void* /*block*/, std::size_t /*size*/) const noexcept { return epoch_; }
    bool holds(Epoch stamp, const void* /*block*/, std::size_t /*size*/) const noexcept {
        return stamp == epoch_;
    }
    void reset() noexcept { ++epoch_; }

private:
    Epoch epoch_ = 0;
};

/// For an allocator whose blocks all go at once.
///
/// The epoch is odd while a container may have a block that is gone. Once all blocks are back it is
/// even again, and any stamp will do. That frees a container which only ever receives the blocks of
/// others, and so never renews its stamp.
class FlatLedger {
public:
    using Stamp = Epoch;
    static constexpr bool shared = false;

    constexpr FlatLedger() noexcept = default;
    FlatLedger(const FlatLedger&) noexcept = default;
    FlatLedger& operator=(const FlatLedger&) noexcept = default;
    /// Containers go on pointing at the allocator that was moved from, which has lost their blocks.
    FlatLedger(FlatLedger&& other) noexcept { other.reset(); }

    [[nodiscard]] Epoch epoch() const noexcept { return epoch_; }
    Epoch stamp(const void* /*block*/, std::size_t /*size*/) const noexcept { return epoch_; }
    bool holds(Epoch stamp, const void* /*block*/, std::size_t /*size*/) const noexcept {
        // With `[[likely]]`, GCC still puts the second test in line, and jumps over it.
        if (__builtin_expect_with_probability(stamp == epoch_, true, 0.999)) return true;
        return !has_lost_blocks();
    }
    [[nodiscard]] bool has_lost_blocks() const noexcept { return epoch_ % 2 != 0; }
    void add(const void* /*block*/, std::size_t /*size*/) noexcept { ++count_; }
    void remove(const void* /*block*/, std::size_t /*size*/) noexcept { --count_; }
    void forget() noexcept {
        if (--count_ == 0) ++epoch_;
    }

    void reset() noexcept {
        if (count_ == 0) [[likely]]
            return;
        epoch_ = (epoch_ + 1) | 1U;
        // Containers that are never destroyed must not make it wrap.
        count_ = std::min(count_, std::uint32_t{1} << 31U);
    }

    [[nodiscard]] FlatLedger copy() const noexcept { return *this; }

    /// Takes the place of `earlier`, whose allocator was assigned to.
    void succeed(const FlatLedger& earlier) noexcept { *this = earlier; }

private:
    std::uint32_t count_ = 0;  // With the blocks that are gone.
    Epoch epoch_ = 0;
};

/// For an allocator that is often moved, or ends before its containers by mistake. A `Vector` keeps
/// the number of the allocator's *life*, and compares it before each use.
///
/// So a vector that has made the mistake reads an object that has ended. It finds the number that
/// the destructor left there, that of a new allocator in the same place, or any other data.
class MortalLedger : public FlatLedger {
public:
    using Life = std::uint32_t;

    constexpr MortalLedger() noexcept = default;
    MortalLedger(MortalLedger&& other) noexcept : FlatLedger(std::move(other)) {}
    ~MortalLedger() {
        if (life_ != 0) [[unlikely]]
            static_cast<volatile Word&>(life_) = has_lost_blocks() ? 0 : ~life_;
    }

    /// For a new vector.
    Life life() noexcept { return static_cast<Life>(life_ != 0 ? life_ : life_ = new_life()); }

    [[nodiscard]] bool is_in(Life life) const noexcept { return seen() == life; }

    /// Whether that life is known to have ended, and to have taken the vector's block with it.
    [[nodiscard]] bool ended_with_blocks(Life life) const noexcept { return seen() == ~life; }

    [[nodiscard]] MortalLedger copy() const noexcept { return *this; }
    void succeed(const MortalLedger& earlier) noexcept { *this = earlier; }

private:
    MortalLedger(const MortalLedger&) noexcept = default;
    MortalLedger& operator=(const MortalLedger&) noexcept = default;

    using Word = std::uint64_t;  // It leaves no padding, which would cost a new allocator a store.

    [[nodiscard]] Life seen() const noexcept {
        return static_cast<Life>(static_cast<const volatile Word&>(life_));
    }
    static Life new_life() noexcept;

    Word life_ = 0;  // Odd, from the first vector on.
};

/// For an allocator with markers or frames.
class NestedLedger : public FlatLedger {
public:
    struct Mark {
        std::uint64_t sum = 0;  ///< Of the fingerprints of the blocks that containers held.
        OuterGrowth::Mark number = 0;
    };

    struct Range {
        std::uintptr_t begin = 0;
        std::uintptr_t end = 0;
        friend bool operator==(const Range&, const Range&) = default;
    };

    constexpr NestedLedger() noexcept = default;
    /// Marks stay good.
    NestedLedger(NestedLedger&& other) noexcept : sum_(other.sum_), growth_(other.growth_) {
        other.reset();
    }

    bool holds(Epoch stamp, const void* block, std::size_t size) const noexcept {
        return FlatLedger::holds(stamp, block, size) || survived(stamp, block, size);
    }
    void add(const void* block, std::size_t size) noexcept {
        FlatLedger::add(block, size);
        sum_ += fingerprint(block, size);
    }
    void remove(const void* block, std::size_t size) noexcept {
        FlatLedger::remove(block, size);
        sum_ -= fingerprint(block, size);
    }

    [[nodiscard]] Mark mark() const noexcept { return {sum_, growth_.next_mark()}; }
    OuterGrowth& growth() noexcept { return growth_; }

    /// If so, a rewind to the mark must call `rewind`.
    [[nodiscard]] bool changed_since(Mark mark) const noexcept {
        return mark.sum != sum_ || growth_.any_since(mark.number);
    }

    /// Blocks in `kept` are known to have survived. Reports misuse of `who` if a container that is
    /// older than the mark loses a block.
    void rewind(Mark mark, Range kept, const char* who) noexcept;

    /// The part of `rewind` that makes containers forget their blocks.
    void begin_epoch(std::uint64_t sum, Range kept) noexcept;

    void reset() noexcept {
        if (growth_.any_since(1)) growth_.rewind(1);
        if (sum_ != 0) [[unlikely]]
            begin_epoch(0, {});
    }

private:
    /// No rewind has touched the range since that epoch. So an outer container goes on reclaiming,
    /// though inner ones outlive their frames.
    struct Untouched {
        Range range;
        Epoch since = 0;
    };

    [[nodiscard, gnu::pure]] bool survived(Epoch stamp, const void* block,
                                           std::size_t size) const noexcept;

    std::uint64_t sum_ = 0;
    mutable OuterGrowth growth_;
    std::uint32_t untouched_count_ = 0;
    std::array<Untouched, 4> untouched_{};  // Oldest first.
};

/// A move assignment, which counts as a reset for the containers of `target`.
template <Object T, Ledger... Ledgers>
void move_assign(T& target, T& source, Ledgers&... of_target) noexcept
    requires(sizeof...(Ledgers) != 0)
{
    if (&target == &source) return;
    (of_target.reset(), ...);
    [&](const std::derived_from<FlatLedger> auto&... earlier) {
        move_assign(target, source);
        (of_target.succeed(earlier), ...);
    }(of_target.copy()...);
}

}  // namespace varena::detail
