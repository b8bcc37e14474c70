#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/joint_ledger.hpp>
#include <varena/core/heap_allocator.hpp>
#include <varena/core/stats.hpp>

namespace varena {

namespace detail {

template <class A>
concept DestroysOnRequest = requires(A& allocator, int* object) { allocator.destroy(object); };

template <Allocator Primary, Allocator Secondary>
inline constexpr Destruction joint_destruction =
    DestroysOnRequest<Primary> && DestroysOnRequest<Secondary> ? Destruction::by_caller
                                                               : Destruction::never;

}  // namespace detail

/// Asks `Primary`, and `Secondary` when that refuses. Both must outlive it, and either can be
/// another `FallbackAllocator`.
///
/// A block goes home by `Primary::owns`. If there is none, each block takes a byte more to tell.
template <Allocator Primary, Allocator Secondary>
class FallbackAllocator
    : public detail::AllocatorBase<FallbackAllocator<Primary, Secondary>,
                                   detail::joint_destruction<Primary, Secondary>> {
public:
    static constexpr const char* name = "FallbackAllocator";

    FallbackAllocator(Primary& primary, Secondary& secondary) noexcept
        : primary_(&primary), secondary_(&secondary) {}

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        const std::size_t padded = padded_size(size);
        void* block = primary_->try_allocate(padded, align);
        const bool spilled = block == nullptr;
        if (spilled) block = detail::ask_parent(*secondary_, padded, align);
        if (tag_size != 0 && block != nullptr) static_cast<bool*>(block)[size] = spilled;
        return block;
    }

    void deallocate(void* block, std::size_t size, std::size_t align = default_alignment) noexcept {
        if (block == nullptr || has_freed_in_bulk(block)) return;
        if (in_primary(block, size)) {
            primary_->deallocate(block, padded_size(size), align);
        } else {
            secondary_->deallocate(block, padded_size(size), align);
        }
    }

    /// Needs only the pointer, if both allocators do and the first can tell its blocks.
    void deallocate(void* block) noexcept
        requires OwningAllocator<Primary> && detail::FreesWithoutSize<Primary> &&
                 detail::FreesWithoutSize<Secondary>
    {
        if (block == nullptr) return;
        primary_->owns(block) ? primary_->deallocate(block) : secondary_->deallocate(block);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept
        requires OwningAllocator<Primary>
    {
        const auto resize = [&]<Allocator A>(A& home) {
            if constexpr (ResizingAllocator<A>) {
                return home.try_resize(block, padded_size(old_size), padded_size(new_size));
            }
            return false;
        };
        return primary_->owns(block) ? resize(*primary_) : resize(*secondary_);
    }

    [[nodiscard]] bool owns(const void* block) const noexcept
        requires OwningAllocator<Primary> && OwningAllocator<Secondary>
    {
        return primary_->owns(block) || secondary_->owns(block);
    }

    [[nodiscard]] Primary& primary() const noexcept { return *primary_; }
    [[nodiscard]] Secondary& secondary() const noexcept { return *secondary_; }

private:
    friend detail::Hooks;
    friend detail::JointLedger<FallbackAllocator>;

    auto container_ledger() noexcept
        requires detail::HasLedger<Primary> || detail::HasLedger<Secondary>
    {
        return detail::JointLedger<FallbackAllocator>{*this};
    }

    // Neither `owns` nor the tag can tell such a block, which would then go to the wrong side.
    [[nodiscard]] bool has_freed_in_bulk(const void* block) const noexcept {
        const auto by = [block]<Allocator Other>(const Allocator auto& side, const Other& other) {
            if (!detail::Hooks::went_in_bulk(side, block)) return false;
            if constexpr (OwningAllocator<Other> && !detail::HasLedger<Other>)
                return !other.owns(block);
            return true;
        };
        return detail::JointLedger<FallbackAllocator>::shared &&
               (by(*primary_, *secondary_) || by(*secondary_, *primary_));
    }

    [[nodiscard]] std::size_t alignment_for_raw_bytes() const noexcept {
        return std::min(detail::Hooks::raw_alignment(*primary_),
                        detail::Hooks::raw_alignment(*secondary_));
    }

    // An empty block would not keep its segment, and could then not be told by its address.
    static std::size_t padded_size(std::size_t size) noexcept {
        return std::max<std::size_t>(detail::saturating_add(size, tag_size), 1);
    }

    static constexpr std::size_t tag_size = OwningAllocator<Primary> ? 0 : 1;

    [[nodiscard]] bool in_primary(const void* block, std::size_t size) const noexcept {
        if constexpr (OwningAllocator<Primary>) {
            return primary_->owns(block);
        } else {
            return !static_cast<const bool*>(block)[size];
        }
    }

    Primary* primary_;
    Secondary* secondary_;
    std::array<detail::Hull, 2> hulls_;  // Of the blocks that each side has given to containers.
};

template <Allocator Primary, Allocator Secondary>
FallbackAllocator(Primary&, Secondary&) -> FallbackAllocator<Primary, Secondary>;

}  // namespace varena
