#pragma once

#include <cstddef>
#include <new>

#include <varena/core/detail/segment_chain.hpp>
#include <varena/threading/detail/arenas/scratch_home.hpp>

namespace varena::detail {

/// The memory of a `Scratch`. Most need only one segment, and such a lone one has no header. It
/// gets one with the second, and from then on they are a `SegmentChain`.
struct ScratchState {
    BumpCursor cursor;
    void* memory = nullptr;  ///< The lone segment if `home` is a stack, and else the live header.
    ScratchHome home;

    /// One without memory.
    [[gnu::always_inline]] explicit ScratchState(ScratchHome service, std::size_t peak = 0) noexcept
        : cursor(peak), home(service) {}

    /// Only one of the two may go on. GCC would make a trivial copy with a slow `rep movs`.
    // NOLINTNEXTLINE(modernize-use-equals-default)
    [[gnu::always_inline]] ScratchState(const ScratchState& other) noexcept
        : cursor(other.cursor), memory(other.memory), home(other.home) {}
    ScratchState& operator=(const ScratchState&) = default;

    /// Not trivial, so that GCC drops the stores that come before it.
    [[gnu::always_inline]] ~ScratchState() {}  // NOLINT(modernize-use-equals-default)

    /// Allocates, unless that takes `grow`.
    [[gnu::always_inline]] bool try_allocate(std::size_t size, std::size_t align, Storage storage,
                                             void*& block) noexcept {
        ScratchHome::Taken taken;
        // The cache's code is inline only where the Scratch is known to be new. At other calls it
        // seldom runs, and would keep loops from being unrolled.
        if (__builtin_constant_p(memory == nullptr) && memory == nullptr) {
            if (!is_power_of_two(align) ||
                !try_take_as_new(segment_class::padded(size, align), storage, taken)) [[unlikely]]
                return false;
        } else {
            block = cursor.try_bump(size, align);
            if (block != nullptr) [[likely]]
                return true;
            if (memory != nullptr || !is_power_of_two(align)) [[unlikely]]
                return false;
            taken = ScratchHome::take(home, segment_class::padded(size, align));
            if (taken.stack == nullptr) [[unlikely]]
                return false;
        }
        block = start(taken, size, align);
        return true;
    }

    /// Allocates for one without memory, if the thread has a segment for it. `align` is a power of
    /// two.
    [[gnu::always_inline]] void* try_start(std::size_t size, std::size_t align) noexcept {
        ScratchHome::Taken taken;
        if (!try_take_as_new(segment_class::padded(size, align), home.storage(), taken))
            [[unlikely]]
            return nullptr;
        return start(taken, size, align);
    }

    /// A pop is a barrier to the compiler. The constructor's stores would have to come before it,
    /// only for `start` to overwrite them. So the state does not exist meanwhile. Clang would keep
    /// those stores, and add more.
    [[gnu::always_inline]] bool try_take_as_new(std::size_t size, Storage storage,
                                                ScratchHome::Taken& taken) noexcept {
#if defined(__clang__)
        return home.try_take(size, storage, taken);
#else
        const ScratchHome service = home;
        const std::size_t peak = cursor.earlier_peak();
        this->~ScratchState();
        if (service.try_take(size, storage, taken)) [[likely]] {
            ::new (this) ScratchState{{}, peak};
            return true;
        }
        ::new (this) ScratchState{service, peak};
        return false;
#endif
    }

    [[gnu::always_inline]] void* start(ScratchHome::Taken taken, std::size_t size,
                                       std::size_t align) noexcept {
        const auto [segment, stack] = taken;
        void* block =
            align <= default_alignment ? segment : segment + (-address_of(segment) & (align - 1));
        cursor.start_unwatched(address_of(segment), address_of(block) + size,
                               address_of(segment) + stack->room);
        memory = not_null(segment);
        home = ScratchHome{*stack};
        return not_null(block);
    }

    /// Frees a block, unless that takes `deallocate_slow`.
    [[nodiscard, gnu::always_inline]] bool try_release(void* block, std::size_t size) noexcept {
        return cursor.try_release(block, size) || home.is_stack() ||
               (!cursor.closed() &&
                SegmentChain::can_wait(*static_cast<SegmentHeader*>(memory), block, size));
    }

    /// Gives back all segments of a state. Only `abandon` may follow.
    [[gnu::always_inline]] static void put_back(ScratchHome home, void* memory) noexcept {
        if (!home.try_put_back(static_cast<std::byte*>(memory)) && memory != nullptr) [[unlikely]]
            put_back_slow(home, memory);
    }

    void abandon() noexcept {
        cursor.abandon();
        memory = nullptr;
        home = home.without_memory();
    }

    /// Cold, so that compilers lay out, inline and give registers to the callers' fast path. It
    /// only calls `add_segment`, which is thus still optimised for speed.
    [[gnu::cold]] void* grow(std::size_t size, std::size_t align) noexcept;
    [[gnu::noinline]] void* add_segment(std::size_t size, std::size_t align) noexcept;

    void deallocate_slow(void* block, std::size_t size) noexcept;
    bool resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept;

    [[nodiscard]] bool owns(const void* block) const noexcept;
    [[nodiscard]] Stats stats() const noexcept;

    static void put_back_slow(ScratchHome home, void* memory) noexcept;
};

}  // namespace varena::detail
