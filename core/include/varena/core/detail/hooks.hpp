#pragma once

#include <cstddef>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/ledger.hpp>
#include <varena/core/literals.hpp>

namespace varena::detail {

/// What an allocator's `deallocate` can take back.
enum class Reclaims : unsigned char {
    nothing,
    the_top,  ///< A block that ends exactly where the used memory does.
    anything,
};

/// No type can be built with this.
struct NoAllocator {};

/// Whether `A` has private forms of its calls that are forced inline. Code that is itself forced
/// uses those, since GCC would weigh a public call inside it anew. It is false for a derived class,
/// which may have calls of its own.
template <class A>
inline constexpr bool has_forced_calls = false;

/// What containers and `make` ask of an allocator beyond the concept. It answers with private
/// members, and a user's own allocator gets the defaults.
struct Hooks {
    template <Allocator A>
    static decltype(auto) ledger(A& allocator) noexcept {
        if constexpr (requires { allocator.container_ledger(); }) {
            return allocator.container_ledger();
        } else {
            return NoLedger{};
        }
    }

    template <Allocator A>
    static constexpr Reclaims reclaims() noexcept {
        if constexpr (requires { Reclaims{A::reclaims}; }) {
            return A::reclaims;
        } else {
            return Reclaims::anything;
        }
    }

    template <Allocator A>
    [[gnu::always_inline]] static void* try_allocate(A& allocator, std::size_t size,
                                                     std::size_t align) noexcept {
        if constexpr (has_forced_calls<A>) {
            return allocator.do_try_allocate(size, align);
        } else {
            return allocator.try_allocate(size, align);
        }
    }

    /// For a block that is often its allocator's first, and a caller that has a call to fall back
    /// on: it may fail where `try_allocate` would not. `align` is a power of two.
    template <Allocator A>
    [[gnu::always_inline]] static void* try_allocate_at_hand(A& allocator, std::size_t size,
                                                             std::size_t align) noexcept {
        if constexpr (has_forced_calls<A>) {
            return allocator.try_allocate_at_hand(size, align);
        } else {
            return allocator.try_allocate(size, align);
        }
    }

    template <Allocator A>
    [[gnu::always_inline]] static void deallocate(A& allocator, void* block, std::size_t size,
                                                  std::size_t align) noexcept {
        if constexpr (has_forced_calls<A>) {
            allocator.do_deallocate(block, size);
        } else {
            allocator.deallocate(block, size, align);
        }
    }

    /// `allocate` with little inline code, so that a container's growth can be inlined in its turn.
    template <Allocator A>
    [[gnu::always_inline]] static void* allocate_briefly(A& allocator, std::size_t size,
                                                         std::size_t align) {
        if constexpr (has_forced_calls<A>) {
            return allocator.allocate_briefly(size, align);
        } else {
            return allocator.allocate(size, align);
        }
    }

    /// For a request in raw bytes: that of `new`, unless a pool's blocks have less.
    template <Allocator A>
    static std::size_t raw_alignment(const A& allocator) noexcept {
        if constexpr (requires { allocator.alignment_for_raw_bytes(); }) {
            return allocator.alignment_for_raw_bytes();
        } else {
            return default_alignment;
        }
    }

    /// For an allocator whose containers keep no stamps: whether the block lies in memory that it
    /// has freed in bulk, and so is nobody else's to free.
    template <Allocator A>
    static bool went_in_bulk(const A& allocator, const void* block) noexcept {
        if constexpr (requires { allocator.has_freed_in_bulk(block); }) {
            return allocator.has_freed_in_bulk(block);
        } else {
            return false;
        }
    }

    /// A standard allocator into the same memory, other than the allocator's own `StdAllocator`.
    template <Allocator A>
    static auto other_adapter(A& allocator) {
        if constexpr (requires { allocator.adapter_for_made_objects(); }) {
            return allocator.adapter_for_made_objects();
        } else {
            return NoAllocator{};
        }
    }

    /// While the result lives, plain copies of containers go to this allocator. It is for the time
    /// in which a `T` is built there.
    template <Object T, Allocator A>
    [[gnu::always_inline]] static auto target_for_copies(A& allocator) {
        if constexpr (!std::is_trivially_copyable_v<T> &&
                      requires { allocator.target_for_copies(); }) {
            return allocator.target_for_copies();
        } else {
            return NoAllocator{};
        }
    }
};

template <Allocator A>
using LedgerOf = std::remove_cvref_t<decltype(Hooks::ledger(std::declval<A&>()))>;

template <class A>
concept HasLedger = !std::same_as<LedgerOf<A>, NoLedger>;

template <Allocator A>
using OtherAdapter = decltype(Hooks::other_adapter(std::declval<A&>()));

}  // namespace varena::detail
