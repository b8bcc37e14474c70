#pragma once

#include <cstddef>
#include <cstdint>

#include <varena/core/detail/segment_chain.hpp>
#include <varena/threading/detail/service/service_access.hpp>

namespace varena::detail {

/// Where a `Scratch` belongs, in one word. While it has just one segment, and that came from a
/// thread's cache by the inline path, this is the stack that it came from. Else it is the service.
class ScratchHome {
public:
    explicit ScratchHome(ArenaService& service) noexcept : word_(address_of(&service) + 1) {}
    explicit ScratchHome(SegmentStack& stack) noexcept : word_(address_of(&stack)) {}

    /// For an empty chain. It is a constant, which spares the inline path a comparison.
    static ScratchHome of_default_service() noexcept {
        ScratchHome home;
        home.word_ = default_word;
        return home;
    }

    /// Marks a copy of the state that another thread has overtaken.
    ScratchHome() noexcept = default;
    [[nodiscard]] bool is_nowhere() const noexcept { return word_ == 0; }

    [[nodiscard]] bool is_stack() const noexcept { return word_ % 2 == 0; }
    [[nodiscard]] SegmentStack& stack() const noexcept { return *pointer_to<SegmentStack>(word_); }

    /// The stack's cache. If this is no stack, the address is that of no cache.
    [[nodiscard]] SegmentCache* cache() const noexcept {
        return pointer_to<SegmentCache>(align_down(word_, alignof(SegmentCache)));
    }

    [[nodiscard]] ArenaService& service() const noexcept {
        return is_stack() ? *cache()->service : known_service();
    }
    [[nodiscard]] ArenaService& known_service() const noexcept {
        return word_ == default_word ? default_service() : *pointer_to<ArenaService>(word_ - 1);
    }

    /// A segment from the calling thread's cache, or a null stack.
    struct Taken {
        SegmentHeader* segment = nullptr;
        SegmentStack* stack = nullptr;
    };

    /// For a block of `size` bytes with its padding. It passes all in registers. This and
    /// `put_back` are hidden, so that each library reads the thread's words of its own copy.
    [[gnu::noinline, gnu::visibility("hidden")]] static Taken try_take(ScratchHome home,
                                                                       std::size_t size) noexcept {
        SegmentCache* cache = home.find_cache();
        if (cache == nullptr) [[unlikely]]
            return {};
        if (cache->pulse.nearly_due()) [[unlikely]]
            ServiceAccess::beat(*cache);
        Taken taken;
        return try_pop(*cache, size, taken) ? taken : Taken{};
    }

    /// The same with no call, for the default service between two beats.
    [[gnu::always_inline]] bool try_take_inline(std::size_t size, Taken& taken) const noexcept {
        if (word_ != default_word) return false;
        auto* cache = static_cast<SegmentCache*>(thread_shortcut());
        if (cache == nullptr || cache->pulse.nearly_due()) [[unlikely]]
            return false;
        return try_pop(*cache, size, taken);
    }

    /// Takes back all of a chain's segments. Compilers inline this where a scope ends, and call it
    /// where an exception passes.
    [[gnu::visibility("hidden")]] static void put_back(ScratchHome home,
                                                       SegmentHeader* list) noexcept {
        if (home.try_put_back(list)) [[likely]]
            return;
        if (list != nullptr) put_back_slow(home, list);
    }

private:
    /// The calling thread's cache of the known service, if that is quick to find.
    [[nodiscard, gnu::always_inline]] SegmentCache* find_cache() const noexcept {
        if (word_ == default_word) [[likely]]
            return static_cast<SegmentCache*>(thread_shortcut());
        return ServiceAccess{*pointer_to<ArenaService>(word_ - 1)}.find_cache();
    }

    [[gnu::always_inline]] static bool try_pop(SegmentCache& cache, std::size_t size,
                                               Taken& taken) noexcept {
        taken.stack = &cache.stack_for_first(size);
        return taken.stack->try_pop(taken.segment);
    }

    /// Puts the one segment back, if the caller is the thread that took it.
    [[gnu::always_inline]] bool try_put_back(SegmentHeader* segment) const noexcept {
        if (cache() != thread_shortcut()) [[unlikely]] {
            if (!is_stack() || cache()->thread != known_thread_index()) return false;
        }
        // It is the next to be taken, and with many open it has left the processor's cache.
        __builtin_prefetch(segment, 1);
        if (cache()->pulse.due()) [[unlikely]]
            return false;
        return stack().try_push(segment);
    }

    static void put_back_slow(ScratchHome home, SegmentHeader* list) noexcept;

    static constexpr std::uintptr_t default_word = ~std::uintptr_t{0};

    std::uintptr_t word_ = 0;
};

/// The memory of a `Scratch`.
struct ScratchState {
    SegmentChain chain;
    ScratchHome home;

    /// Puts the first block of an empty chain into a segment from the thread's cache.
    [[gnu::always_inline]] bool try_start(std::size_t size, std::size_t align,
                                          void*& block) noexcept {
        const bool empty = chain.live() == nullptr;
        // The cache's code is inline only where the chain is known to be empty. At other calls it
        // seldom runs, and would keep loops from being unrolled. Were this const, it would be
        // false.
        bool known = __builtin_constant_p(empty);
        if (!empty || !is_power_of_two(align)) [[unlikely]]
            return false;
        const std::size_t padded = segment_class::padded(size, align);
        ScratchHome::Taken taken;
        // Not [[unlikely]], for the reason that `try_bump` gives.
        if (__builtin_expect(!known || !home.try_take_inline(padded, taken), 0)) {
            taken = ScratchHome::try_take(home, padded);
            if (taken.stack == nullptr) return false;
        }
        const auto [segment, stack] = taken;
        std::byte* const begin = reinterpret_cast<std::byte*>(segment) + segment_class::overhead;
        block = align <= default_alignment ? begin : begin + (-address_of(begin) & (align - 1));
        chain.start_unwatched(*segment, address_of(begin), address_of(block) + size,
                              address_of(segment) + stack->segment_size);
        home = ScratchHome{*stack};
        return true;
    }

    /// Cold, so that compilers lay out, inline and give registers to the callers' fast path. It
    /// only calls `add_segment`, which is thus still optimised for speed.
    [[gnu::cold]] void* grow(std::size_t size, std::size_t align) noexcept;
    [[gnu::noinline]] void* add_segment(std::size_t size, std::size_t align) noexcept;

    void deallocate_slow(void* block, std::size_t size) noexcept;
    bool resize_slow(void* block, std::size_t old_size, std::size_t new_size) noexcept;
};

}  // namespace varena::detail
