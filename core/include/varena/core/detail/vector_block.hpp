#pragma once

#include <cstddef>

#include <varena/core/detail/home.hpp>

namespace varena::detail {

/// What a `Vector` must know of its block besides the address and the size, and the calls that get,
/// resize and free one. It deals in bytes, so that vectors of all types share its code.
///
/// A block is freed or resized only while the ledger holds it, and a `Scratch` is called only while
/// it is in the life that the vector knows: see `MortalLedger`.
template <Allocator A>
class VectorBlock {
public:
    /// For a new vector, which has no block.
    explicit VectorBlock(Home<A> home) noexcept : home_(home.settled()) {
        if constexpr (mortal) life_ = allocator() != nullptr ? ledger().life() : 0;
    }

    /// For a new vector in the same allocator, which need not be there any more.
    [[nodiscard]] VectorBlock sibling() const noexcept {
        VectorBlock other = *this;
        other.home_ = Home<A>{allocator()}.settled();
        return other;
    }

    /// Null for the heap.
    [[nodiscard]] A* allocator() const noexcept { return home_.allocator(); }

    /// Reports misuse if the allocator has ended, and then throws `std::logic_error`.
    [[nodiscard]] Home<A> home() const {
        if (has_ended()) [[unlikely]]
            raise_ended(allocator());
        return home_;
    }

    [[nodiscard]] Request raw_request(std::size_t size) const noexcept {
        return home_.raw_request(size);
    }

    /// False if a reset has taken the block.
    [[nodiscard]] bool holds(const void* block, std::size_t size) const noexcept {
        return allocator() == nullptr || (!has_ended() && ledger().holds(stamp_, block, size));
    }

    /// Gets a block in place of the one that this stands for, or null.
    void* try_allocate(Request request, Fill fill) {
        A* const from = home().allocator();
        if (from == nullptr) [[unlikely]]
            return try_allocate_on_heap(request.size, request.align);
        void* block = Hooks::try_allocate(*from, request.size, request.align, fill);
        if (block == nullptr) [[unlikely]]
            return nullptr;
        ledger().add(block, request.size);
        note_new(block, request.size);
        return block;
    }

    /// Throws what the allocator does for that request.
    [[noreturn, gnu::cold]] void raise_refused(Request request) const {
        const auto [size, align] = request;
        A* const from = allocator();
        if (from == nullptr) raise_refusal("HeapAllocator", size, align);
        from->deallocate(from->allocate(size, align), size, align);
        raise_refusal("Vector", size, align);
    }

    bool try_resize(void* block, std::size_t size, std::size_t wanted) noexcept {
        if constexpr (ResizingAllocator<A>) {
            if (allocator() != nullptr && holds(block, size) &&
                allocator()->try_resize(block, size, wanted)) {
                ledger().remove(block, size);
                ledger().add(block, wanted);
                stamp_ = ledger().stamp(block, wanted);
                if (wanted > size) note_new(block, wanted);
                return true;
            }
        }
        return false;
    }

    void free(void* block, Request request) const noexcept {
        if (allocator() == nullptr) [[unlikely]]
            return free_on_heap(block, request.size, request.align);
        if (has_ended()) [[unlikely]]
            return report_if_lost(allocator(), life_);
        // It must not touch a `FrameArenas::Local`, which has often ended by now.
        if constexpr (!std::same_as<LedgerOf<A>, SharedLedger>)
            free_stamped(*allocator(), stamp_, block, request);
    }

    /// The vector takes over the block of another in the same allocator, and keeps its level.
    void take_over(const VectorBlock& other, bool has_block) noexcept {
        stamp_ = other.stamp_;
        life_ = other.life_;
        level_ = other.level_;
        if (has_block) home_.note_block_from(level_);
    }

private:
    static constexpr bool mortal = std::same_as<LedgerOf<A>, MortalLedger>;
    using Life = OnlyIf<mortal, MortalLedger::Life, 2>;

    [[nodiscard]] decltype(auto) ledger() const noexcept { return Hooks::ledger(*allocator()); }

    [[nodiscard]] bool has_ended() const noexcept {
        if constexpr (mortal) return allocator() != nullptr && !ledger().is_in(life_);
        return false;
    }

    void note_new(const void* block, std::size_t size) noexcept {
        stamp_ = ledger().stamp(block, size);
        level_ = home_.present_level();
        home_.note_block_from(level_);
    }

    // If the allocator was moved away, the block lives on, and goes with its new owner.
    [[gnu::noinline]] static void report_if_lost([[maybe_unused]] A* from,
                                                 [[maybe_unused]] Life life) noexcept {
        if constexpr (mortal) {
            if (Hooks::ledger(*from).ended_with_blocks(life)) report_ended(from);
        }
    }

    Home<A> home_;
    [[no_unique_address]] typename LedgerOf<A>::Stamp stamp_{};
    [[no_unique_address]] Life life_{};
    [[no_unique_address]] OnlyIf<Nests<A>, Level, 1> level_{};  // At which the block was allocated.
};

}  // namespace varena::detail
