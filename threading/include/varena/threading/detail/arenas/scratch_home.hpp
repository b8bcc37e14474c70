#pragma once

#include <cstddef>
#include <cstdint>

#include <varena/threading/detail/service/service_access.hpp>

namespace varena::detail {

/// Where a `Scratch` belongs, in one word. While it has a lone segment from a thread's cache, this
/// is the stack that the segment goes back to. Else it is the service, and the `Storage`.
class ScratchHome {
public:
    [[gnu::always_inline]] explicit ScratchHome(ArenaService& service,
                                                Storage storage = Storage::other) noexcept
        : word_(address_of(&service) + bits_for(storage)) {
        if (is_default()) __builtin_unreachable();
    }
    explicit ScratchHome(SegmentStack& stack) noexcept : word_(address_of(&stack)) {}

    /// For a `Scratch` without memory. It is a constant, which spares the inline path a look-up.
    [[gnu::always_inline]] static ScratchHome of_default_service(Storage storage) noexcept {
        ScratchHome home;
        home.word_ = bits_for(storage);
        return home;
    }

    [[nodiscard]] Storage storage() const noexcept { return static_cast<Storage>(word_ / 2 % 2); }

    /// For a service.
    [[gnu::always_inline]] void set_storage(Storage storage) noexcept {
        word_ = align_down(word_, room_for_bits) + bits_for(storage);
    }

    /// Marks a copy of the state that another thread has overtaken.
    ScratchHome() noexcept = default;
    [[nodiscard]] bool is_nowhere() const noexcept { return word_ == 0; }

    [[nodiscard]] bool is_stack() const noexcept { return word_ % 2 == 0; }
    [[nodiscard, gnu::always_inline]] bool is_own_stack() const noexcept {
        return __builtin_expect(is_stack(), true) &&
               __builtin_expect(cache().thread == known_thread_index(), true);
    }
    [[nodiscard]] ArenaService& service() const noexcept {
        if (is_stack()) return *cache().service;
        return is_default() ? default_service() : named_service();
    }

    /// What a `Scratch` is left with when its memory has gone.
    [[nodiscard]] ScratchHome without_memory() const noexcept {
        return is_stack() ? ScratchHome{*cache().service} : *this;
    }

    // These three are for a stack.
    [[nodiscard]] SegmentStack& stack() const noexcept { return *pointer_to<SegmentStack>(word_); }
    [[nodiscard]] SegmentCache& cache() const noexcept {
        return *pointer_to<SegmentCache>(align_down(word_, alignof(SegmentCache)));
    }
    [[nodiscard]] std::size_t size_class() const noexcept { return cache().class_of(stack()); }

    /// A segment from the calling thread's cache.
    struct Taken {
        std::byte* segment = nullptr;
        SegmentStack* stack = nullptr;
    };

    /// For a service, and a block of `size` bytes with its padding.
    [[gnu::always_inline]] bool try_take(std::size_t size, Storage storage,
                                         Taken& taken) const noexcept {
        SegmentCache* own = is_default() ? static_cast<SegmentCache*>(thread_shortcut())
                                         : ServiceAccess{named_service()}.caches().find();
        if (own == nullptr) [[unlikely]]
            return false;
        const auto [from, to] = own->route_for_first(size, storage);
        taken.stack = to;
        return from->try_pop(taken.segment);
    }

    /// The same in a call that passes all in registers, and fails with a null stack. It is hidden,
    /// so that each library reads the thread's words of its own copy.
    [[gnu::noinline, gnu::visibility("hidden")]] static Taken take(ScratchHome home,
                                                                   std::size_t size) noexcept {
        Taken taken;
        return home.try_take(size, home.storage(), taken) ? taken : Taken{};
    }

    /// Puts a lone segment back, if the caller is the thread that took it.
    [[gnu::always_inline]] bool try_put_back(std::byte* segment) const noexcept {
        if (!is_own_stack()) [[unlikely]]
            return false;
        Pulse& pulse = cache().pulse;  // Read now, or Clang reads the word again for each.
        SegmentStack& own = stack();
        // It is the next to be taken, and with many open it has left the processor's cache.
        __builtin_prefetch(segment, 1);
        if (pulse.due()) [[unlikely]]
            return false;
        return own.try_push(segment);
    }

private:
    // A service's word is its address, or 0 for the default one, with these bits.
    static constexpr std::uintptr_t room_for_bits = 4;
    [[gnu::always_inline]] static std::uintptr_t bits_for(Storage storage) noexcept {
        return 1 + 2 * static_cast<std::uintptr_t>(storage);
    }

    [[nodiscard, gnu::always_inline]] bool is_default() const noexcept {
        return word_ < room_for_bits;
    }
    [[nodiscard, gnu::always_inline]] ArenaService& named_service() const noexcept {
        return *pointer_to<ArenaService>(align_down(word_, room_for_bits));
    }

    std::uintptr_t word_ = 0;
};

}  // namespace varena::detail
