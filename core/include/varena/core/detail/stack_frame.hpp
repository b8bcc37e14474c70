#pragma once

#include <cstddef>
#include <utility>

#include <varena/core/concepts.hpp>
#include <varena/core/detail/ledger.hpp>
#include <varena/core/misuse.hpp>

namespace varena::detail {

/// An open frame of a stack-frame allocator, which users know as `Allocator::Frame`.
template <Object Owner, Object Mark>
class [[nodiscard]] StackFrame {
public:
    StackFrame(StackFrame&& other) noexcept
        : owner_(std::exchange(other.owner_, nullptr)),
          mark_(other.mark_),
          ledger_mark_(other.ledger_mark_),
          depth_(other.depth_) {}
    StackFrame& operator=(StackFrame&&) = delete;
    ~StackFrame() { pop(); }

    /// Frees all that was allocated since the frame was pushed. A second call does nothing.
    /// Popping while a later frame is open is misuse, and leaves this frame open.
    void pop() noexcept {
        if (owner_ == nullptr) return;
        if (owner_->open_frames() != depth_) [[unlikely]] {
            misuse(MisuseKind::frame_order, Owner::name, owner_);
            return;
        }
        Owner& owner = *std::exchange(owner_, nullptr);
        if (owner.ledger_.changed_since(ledger_mark_)) [[unlikely]]
            owner.ledger_.rewind(ledger_mark_, owner.kept_below(mark_), Owner::name);
        owner.pop_frame(mark_);
    }

private:
    friend Owner;
    StackFrame(Owner& owner, const Mark& mark, std::size_t depth) noexcept
        : owner_(&owner), mark_(mark), ledger_mark_(owner.ledger_.mark()), depth_(depth) {}

    Owner* owner_;
    Mark mark_;
    NestedLedger::Mark ledger_mark_;
    std::size_t depth_;
};

/// For a move, a reset or a destructor: open frames point at the allocator.
inline bool expect_no_frames(std::size_t open, const char* name, const void* owner) noexcept {
    if (open != 0) misuse(MisuseKind::still_in_use, name, owner);
    return open == 0;
}

}  // namespace varena::detail
