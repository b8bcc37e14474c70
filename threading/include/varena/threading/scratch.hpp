#pragma once

#include <cstddef>
#include <new>
#include <utility>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/finalizers.hpp>
#include <varena/core/detail/inlining.hpp>
#include <varena/core/vector.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/arenas/scratch_state.hpp>

namespace varena {

class Scratch;
template <>
inline constexpr bool detail::has_forced_calls<Scratch> = true;

/// A task's temporary memory. All of it is freed, and the objects from `make` are destroyed newest
/// first, when the `Scratch` ends.
///
/// Each has segments of its own. So any number may be open on a thread, end in any order, move
/// between threads and stay open across a suspension. One thread at a time may use each.
class Scratch : public detail::AllocatorBase<Scratch, detail::Destruction::automatic> {
public:
    static constexpr const char* name = "Scratch";

    VARENA_DETAIL_INLINE Scratch() noexcept
        : state_{detail::ScratchHome::of_default_service(storage(this))} {}

    /// Takes no memory before the first block.
    VARENA_DETAIL_INLINE explicit Scratch(ArenaService& service) noexcept
        : state_{detail::ScratchHome{service, storage(this)}} {}

    /// Blocks stay where they are. Containers keep allocating from `other`, which is left empty.
    VARENA_DETAIL_INLINE Scratch(Scratch&& other) noexcept
        : state_(other.state_),
          finalizers_(std::move(other.finalizers_)),
          ledger_(std::move(other.ledger_)) {
        other.state_ = detail::ScratchState{state_.home.without_memory()};
        if (!state_.home.is_stack()) state_.home.set_storage(storage(this));
        finalizers_.set_owner(this);
    }

    Scratch& operator=(Scratch&& other) noexcept {
        detail::move_assign(*this, other, ledger_);
        return *this;
    }

    VARENA_DETAIL_INLINE ~Scratch() {
        end_by_value(state_.home, state_.memory, finalizers_.newest());
    }

    [[nodiscard]] VARENA_DETAIL_INLINE void* try_allocate(
        std::size_t size, std::size_t align = default_alignment) noexcept {
        return detail::urge_inline<&Scratch::do_try_allocate>(this, size, align);
    }

    /// The newest block's space is reused at once, and that of others when the `Scratch` ends.
    VARENA_DETAIL_INLINE void deallocate(void* block, std::size_t size,
                                         std::size_t /*align*/ = default_alignment) noexcept {
        do_deallocate(block, size);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        if (state_.cursor.try_grow(block, old_size, new_size)) [[likely]]
            return true;
        return state_.resize_slow(block, old_size, new_size);
    }

    /// Does all that the destructor does, and leaves the `Scratch` ready for more.
    VARENA_DETAIL_INLINE void reset() noexcept {
        end();
        state_.abandon();
        state_.home.set_storage(storage(this));
        ledger_.reset();
    }

    [[nodiscard]] bool owns(const void* block) const noexcept { return state_.owns(block); }
    [[nodiscard]] Stats stats() const noexcept { return state_.stats(); }
    [[nodiscard]] ArenaService& service() const noexcept { return state_.home.service(); }

private:
    friend AllocatorBase;
    friend detail::Hooks;

    static constexpr detail::Reclaims reclaims = detail::Reclaims::the_top;
    detail::FlatLedger& container_ledger() noexcept { return ledger_; }

    // Only a hint. An unoptimised build sees no locals, and one from `new` may pass for one.
    [[gnu::always_inline]] static detail::Storage storage(const Scratch* self) noexcept {
        return __builtin_object_size(self, 0) == sizeof(Scratch) ? detail::Storage::local
                                                                 : detail::Storage::other;
    }

    [[gnu::always_inline]] void* do_try_allocate(std::size_t size, std::size_t align) noexcept {
        if (void* block = nullptr; state_.try_allocate(size, align, storage(this), block))
            [[likely]]
            return block;
        // On a copy, so that allocating never lets this object's address escape. The compiler can
        // then keep it in registers.
        detail::ScratchState copy = state_;
        void* block = copy.grow(size, align);
        if (!copy.home.is_nowhere()) [[likely]]
            ::new (&state_) detail::ScratchState(copy);
        return block;
    }

    [[gnu::always_inline]] void* try_allocate_at_hand(std::size_t size,
                                                      std::size_t align) noexcept {
        return state_.memory != nullptr ? state_.cursor.try_bump(size, align)
                                        : state_.try_start(size, align);
    }

    [[gnu::always_inline]] void do_deallocate(void* block, std::size_t size) noexcept {
        if (!state_.try_release(block, size)) [[unlikely]]
            state_.deallocate_slow(block, size);
    }

    [[gnu::always_inline]] void* allocate_briefly(std::size_t size, std::size_t align) {
        if (void* block = state_.cursor.try_bump(size, align)) return block;
        return allocate_first(size, align);
    }

    // Hidden, as `ScratchHome::take` is. The rest is a call again, so that this needs no frame.
    [[gnu::noinline, gnu::returns_nonnull, gnu::visibility("hidden")]] void* allocate_first(
        std::size_t size, std::size_t align) {
        if (state_.memory == nullptr && detail::is_power_of_two(align)) [[likely]] {
            if (void* block = state_.try_start(size, align)) [[likely]]
                return block;
        }
        return allocate_further(size, align);
    }
    [[gnu::noinline]] void* allocate_further(std::size_t size, std::size_t align) {
        return allocate(size, align);
    }

    template <detail::Object T>
    void add_finalizer(void* block, std::size_t count) noexcept {
        finalizers_.add<T>(block, count);
        finalizers_.set_owner(this);
    }

    [[gnu::always_inline]] void end() noexcept {
        if (!finalizers_.empty()) [[unlikely]]
            finalizers_.run();
        detail::ScratchState::put_back(state_.home, state_.memory);
    }

    // Where an exception passes, GCC leaves this as a call, to which the address must not escape.
    // Destructors may use the `Scratch`, so it is found again through the newest of them.
    VARENA_DETAIL_INLINE static void end_by_value(detail::ScratchHome home, void* memory,
                                                  const detail::Finalizer* newest) noexcept {
        if (newest != nullptr) [[unlikely]]
            return end_owner_of(*newest);
        detail::ScratchState::put_back(home, memory);
    }
    [[gnu::noinline]] static void end_owner_of(const detail::Finalizer& newest) noexcept {
        static_cast<Scratch*>(newest.owner)->end();
    }

    detail::ScratchState state_;
    detail::FinalizerList finalizers_;
    detail::FlatLedger ledger_;
};

template <detail::Object T>
using ScratchVector = Vector<T, Scratch>;

}  // namespace varena
