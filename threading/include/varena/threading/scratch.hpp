#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/detail/allocator_base.hpp>
#include <varena/core/detail/finalizers.hpp>
#include <varena/core/vector.hpp>
#include <varena/threading/arena_service.hpp>
#include <varena/threading/detail/arenas/scratch_memory.hpp>

namespace varena {

/// A task's temporary memory. All of it is freed, and the objects from `make` are destroyed newest
/// first, when the `Scratch` ends.
///
/// Each has segments of its own. So any number may be open on a thread, end in any order, move
/// between threads and stay open across a suspension. One thread at a time may use each.
class Scratch : public detail::AllocatorBase<Scratch, detail::Destruction::automatic> {
public:
    static constexpr const char* name = "Scratch";

    Scratch() noexcept : Scratch(default_service()) {}

    /// Takes no memory before the first block.
    explicit Scratch(ArenaService& service) noexcept : memory_(service) {}

    /// Blocks stay where they are. Containers keep allocating from `other`, which is left empty.
    /// Once that has ended, a `ScratchVector` can still be read, and growing it is misuse.
    Scratch(Scratch&& other) noexcept = default;

    Scratch& operator=(Scratch&& other) noexcept {
        if (&other == this) return *this;
        Scratch taken{std::move(other)};  // `other` may lie in the memory that is about to go.
        detail::move_assign(*this, taken, ledger_);
        return *this;
    }

    ~Scratch() { finalizers_.run(); }

    [[nodiscard]] void* try_allocate(std::size_t size,
                                     std::size_t align = default_alignment) noexcept {
        return memory_.try_allocate(size, align);
    }

    /// The space of the newest block is reused at once, and so is a segment that a large block has
    /// to itself. That of others is reused once the `Scratch` has grown to some hundreds of KiB.
    void deallocate(void* block, std::size_t size,
                    std::size_t /*align*/ = default_alignment) noexcept {
        memory_.deallocate(block, size);
    }

    bool try_resize(void* block, std::size_t old_size, std::size_t new_size) noexcept {
        return memory_.try_resize(block, old_size, new_size);
    }

    /// Does all that the destructor does, and leaves the `Scratch` ready for more.
    void reset() noexcept {
        finalizers_.run();
        memory_.reset();
        ledger_.reset();
    }

    [[nodiscard]] bool owns(const void* block) const noexcept { return memory_.owns(block); }
    [[nodiscard]] Stats stats() const noexcept { return memory_.stats(); }
    [[nodiscard]] ArenaService& service() const noexcept { return memory_.service(); }

private:
    friend AllocatorBase;
    friend detail::Hooks;

    static constexpr detail::Reclaims reclaims = detail::Reclaims::the_top;
    detail::MortalLedger& container_ledger() noexcept { return ledger_; }

    void* try_allocate_for_container(std::type_identity<Scratch> /*exactly*/, std::size_t size,
                                     std::size_t align, detail::Fill fill) noexcept {
        return memory_.try_allocate(size, align, fill);
    }

    template <detail::Object T>
    void add_finalizer(void* block, std::size_t count) noexcept {
        finalizers_.add<T>(block, count);
    }

    detail::ScratchMemory memory_;
    detail::FinalizerList finalizers_;
    detail::MortalLedger ledger_;
};

template <detail::ObjectOrVoid T>
using ScratchAllocator = StdAllocator<T, Scratch>;

template <detail::Object T>
using ScratchVector = Vector<T, Scratch>;

}  // namespace varena
