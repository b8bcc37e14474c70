#pragma once

#include <map>
#include <vector>

#include "shared/region_access.hpp"

namespace varena::detail::shared {

/// What a process owns in an arena for its readers' sake: one block, or a hold on a region.
struct Possession {
    Region region;
    void* block = nullptr;   ///< Of `region`, if only that block is to be freed.
    std::uint64_t born = 0;  ///< `Heirs::forks()` when the process got it.
};

/// Keeps what forked children have inherited from this process, for as long as they may read it.
///
/// A child cannot take a hold in time: its parent may let go, or be killed, before the child first
/// runs. So before a fork the parent takes a further participant slot, a *seat*, which holds the
/// regions. That seat's lock passes to the child and its descendants, and the kernel drops it with
/// the last of them. A child frees no inherited block. The parent does, once it has dropped the
/// block itself and the seats of all forks in the block's lifetime are dead. One thread at a time
/// may call.
class Heirs {
public:
    explicit Heirs(Attachment& attachment) noexcept : attachment_(&attachment) {}

    /// How many forks this process and its ancestors have made.
    [[nodiscard]] std::uint64_t forks() const noexcept { return forks_; }

    /// Whether an ancestor got it, and not this process.
    [[nodiscard]] bool is_inherited(const Possession& possession) const noexcept {
        return possession.born < own_since_;
    }

    /// Whether no other process can read it.
    [[nodiscard]] bool is_private(const Possession& possession) noexcept;

    /// Frees it now, or when no child can read it any more.
    void release(Possession possession) noexcept;

    /// Frees what only children that are gone could read.
    void collect() noexcept;

    /// `regions` are those of the possessions that this process got itself. False if the child
    /// gets no seat. This process then never frees what the child inherits, until it detaches.
    bool before_fork(std::span<const RegionId> regions) noexcept;
    void after_fork_in_parent() noexcept;

    /// `possessions` is how many the child has inherited.
    void after_fork_in_child(std::size_t possessions) noexcept;

private:
    struct Dropped {
        Possession possession;
        std::uint64_t died;  ///< `forks()` when this process dropped it.
    };

    struct Heir {
        std::size_t seat = 0;  ///< 0 if none was to be had. It then counts as living for ever.
        std::uint64_t transitions = 0;  ///< The seat's count, which changes when it is reaped.
        std::vector<Dropped> awaiting;
    };

    void free_or_defer(Dropped dropped) noexcept;
    void take_seat(Heir& heir, std::span<const RegionId> regions);
    [[nodiscard]] bool is_gone(const Heir& heir) const noexcept;

    Attachment* attachment_;
    std::map<std::uint64_t, Heir> heirs_;  // By the number of the fork, from 1.
    std::uint64_t forks_ = 0;
    Moment next_collection_ = 0;
    Membership for_child_;  // During a fork.

    // This process as an heir.
    std::uint64_t own_since_ = 0;
    std::size_t inherited_ = 0;
    std::vector<os::ByteLock> inherited_seats_;
};

}  // namespace varena::detail::shared
