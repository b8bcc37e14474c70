#pragma once

#include <cstddef>
#include <type_traits>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/ledger.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/literals.hpp>

namespace varena::detail {

/// What an allocator's `deallocate` can take back.
enum class Reclaims : unsigned char {
    nothing,
    the_top,  ///< A block that ends exactly where the used memory does.
    anything,
};

/// Whether a block will be written, at least for half of its size, or may stay untouched.
enum class Fill : bool { maybe, soon };

/// Stands where an allocator would, to find the constructors that would take anything there.
struct NoAllocator {};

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

    /// `try_allocate` for a container, which is called in many places and should be little code. A
    /// class that is derived from the allocator keeps its own calls.
    template <Allocator A>
    static void* try_allocate(A& allocator, std::size_t size, std::size_t align,
                              Fill fill) noexcept {
        if constexpr (requires {
                          allocator.try_allocate_for_container(std::type_identity<A>{}, size, align,
                                                               fill);
                      }) {
            return allocator.try_allocate_for_container(std::type_identity<A>{}, size, align, fill);
        } else {
            return allocator.try_allocate(size, align);
        }
    }

    /// As `try_allocate`, but a refusal throws what the allocator's `allocate` does.
    template <Allocator A>
    static void* allocate(A& allocator, std::size_t size, std::size_t align, Fill fill) {
        if constexpr (requires {
                          allocator.try_allocate_for_container(std::type_identity<A>{}, size, align,
                                                               fill);
                      }) {
            void* block =
                allocator.try_allocate_for_container(std::type_identity<A>{}, size, align, fill);
            if (block == nullptr) raise_refusal(A::name, size, align);
            return block;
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

    /// Whether a plain copy of a container may stay in the allocator: any thread may use it, and it
    /// frees nothing in bulk before its end.
    template <Allocator A>
    static constexpr bool keeps_copies() noexcept {
        return requires { requires A::keeps_copies; };
    }
};

template <Allocator A>
using LedgerOf = std::remove_cvref_t<decltype(Hooks::ledger(std::declval<A&>()))>;

template <class A>
concept HasLedger = !std::same_as<LedgerOf<A>, NoLedger>;

template <Allocator A>
using OtherAdapter = decltype(Hooks::other_adapter(std::declval<A&>()));

}  // namespace varena::detail
