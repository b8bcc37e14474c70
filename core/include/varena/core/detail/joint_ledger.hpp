#pragma once

#include <cstddef>

#include <varena/core/detail/hooks.hpp>
#include <varena/core/detail/hull.hpp>

namespace varena::detail {

/// The ledger of a `FallbackAllocator`, made of the ledgers of its two sides.
///
/// After a reset of one side, neither `owns` nor a block's tag tells which side the block is from.
/// A `Vector` stamps each block, and gets `for_good` for one from a side that never resets. A
/// standard container has one stamp for all, so the address must tell: a free is ignored if it lies
/// in the *hull*, the range of all addresses given out, of a side that has lost blocks.
///
/// That errs towards ignoring a free, which leaks the block where the hulls overlap. For a side
/// that threads share, it asks the service, and is wrong if a heap or a new mapping has taken the
/// address.
template <Object Both>
class JointLedger {
    using Primary = std::remove_reference_t<decltype(std::declval<Both&>().primary())>;
    using Secondary = std::remove_reference_t<decltype(std::declval<Both&>().secondary())>;

public:
    using Stamp = Epoch;
    static constexpr bool shared = LedgerOf<Primary>::shared && LedgerOf<Secondary>::shared;
    static constexpr Stamp for_good = 1;  ///< No epoch is odd.

    explicit JointLedger(Both& both) noexcept : both_(&both) {}

    [[nodiscard]] Stamp epoch() const noexcept {
        return 2 * (epoch_of(both_->primary()) + epoch_of(both_->secondary()));
    }

    Stamp stamp(const void* block, std::size_t size) const noexcept {
        Stamp stamp = epoch();
        at_home(block, size, [&]<Ledger L>(L& ledger, std::size_t padded, Hull& /*hull*/) {
            if constexpr (is_joint<L>) {
                if (ledger.stamp(block, padded) == for_good) stamp = for_good;
            } else if constexpr (std::same_as<L, NoLedger>) {
                stamp = for_good;
            }
        });
        return stamp;
    }

    bool holds(Stamp stamp, const void* block, std::size_t /*size*/) const noexcept {
        return stamp == for_good || stamp == epoch() || (!shared && !may_be_reset(block));
    }

    void add(const void* block, std::size_t size) noexcept {
        at_home(block, size, [&](Ledger auto& ledger, std::size_t padded, Hull& hull) {
            ledger.add(block, padded);
            if (!shared) hull.include(block);
        });
    }

    void remove(const void* block, std::size_t size) noexcept {
        at_home(block, size, [&](Ledger auto& ledger, std::size_t padded, Hull& /*hull*/) {
            ledger.remove(block, padded);
        });
    }

    static void forget() noexcept {}

    bool may_be_reset(const void* block) const noexcept {
        const auto on = [&]<Allocator A>(A& side, const Hull& hull) {
            if constexpr (is_joint<LedgerOf<A>>) {
                return Hooks::ledger(side).may_be_reset(block);
            } else if constexpr (LedgerOf<A>::shared) {
                return HasLedger<A> && hull.includes(block) && Hooks::went_in_bulk(side, block);
            } else {
                return Hooks::ledger(side).has_lost_blocks() && hull.includes(block);
            }
        };
        return on(both_->primary(), both_->hulls_[0]) || on(both_->secondary(), both_->hulls_[1]);
    }

private:
    template <Ledger L>
    static constexpr bool is_joint = requires { L::for_good; };

    template <Allocator A>
    static Epoch epoch_of(A& side) noexcept {
        if constexpr (HasLedger<A>) return Hooks::ledger(side).epoch();
        return 0;
    }

    template <Object Visit>
    void at_home(const void* block, std::size_t size, Visit visit) const noexcept {
        const auto on = [&](Allocator auto& side, Hull& hull) {
            auto&& ledger = Hooks::ledger(side);
            visit(ledger, Both::padded_size(size), hull);
        };
        both_->in_primary(block, size) ? on(both_->primary(), both_->hulls_[0])
                                       : on(both_->secondary(), both_->hulls_[1]);
    }

    Both* both_;
};

}  // namespace varena::detail
