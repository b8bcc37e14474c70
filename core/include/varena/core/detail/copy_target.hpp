#pragma once

#include <atomic>
#include <cstdint>

#include <varena/core/concepts.hpp>

/// A struct's implicit constructors have no way to learn which allocator the struct is being built
/// in. So `make` and `construct` name it in a thread-local, as the *target* of all containers that
/// are meanwhile copied or created without an allocator.
///
/// Only the innermost object under construction counts. A task that is suspended there leaves its
/// target on the thread, so a target counts only for code that runs on the same stack.
namespace varena::detail {

/// Tells types apart by their names, on which all libraries of a process agree.
template <Object T>
consteval std::uint64_t hash_of_type() {
    std::uint64_t hash = 0;
    for (const char letter : __PRETTY_FUNCTION__)
        hash = (hash ^ static_cast<unsigned char>(letter)) * 0x100000001B3U;
    return hash;
}

/// Names the thread's target while it lives. Without an adapter, the thread has none.
class CopyTarget {
public:
    CopyTarget() noexcept : CopyTarget(0, nullptr) {}

    /// `adapter` is a standard allocator of `void`, and must outlive this object.
    template <Object Adapter>
    explicit CopyTarget(const Adapter* adapter) noexcept
        : CopyTarget(hash_of_type<Adapter>(), adapter) {}

    /// For an allocator that has two kinds of adapter.
    template <Object Adapter>
    CopyTarget(const Adapter* adapter, const CopyTarget& beside) noexcept : CopyTarget(adapter) {
        beside_ = &beside;
    }

    CopyTarget(const CopyTarget&) = delete;
    CopyTarget& operator=(const CopyTarget&) = delete;

    // A resumed task gets here on another thread, and clears the slot of the one that it left.
    ~CopyTarget() {
        if (slot_->load(relaxed) == this) slot_->store(outer_, relaxed);
    }

    /// The target, if it has an adapter of that type. Else null.
    template <Object Adapter>
    static const Adapter* find() noexcept {
        return static_cast<const Adapter*>(find(hash_of_type<Adapter>()));
    }

private:
    using Slot = std::atomic<const CopyTarget*>;
    static constexpr auto relaxed = std::memory_order_relaxed;  // No other thread follows a slot.

    CopyTarget(std::uint64_t type, const void* adapter) noexcept
        : slot_(&own_slot()), outer_(slot_->load(relaxed)), type_(type), adapter_(adapter) {
        slot_->store(this, relaxed);
    }

    static Slot& own_slot() noexcept;
    static const void* find(std::uint64_t type) noexcept;

    Slot* slot_;
    const CopyTarget* outer_;
    const CopyTarget* beside_ = nullptr;
    std::uint64_t type_;
    const void* adapter_;
};

}  // namespace varena::detail
