#include <varena/core/detail/address.hpp>
#include <varena/core/detail/annotations.hpp>
#include <varena/core/detail/copy_target.hpp>
#include <varena/core/literals.hpp>

namespace varena::detail {
namespace {

// A constructor takes less of its stack than this, and oneTBB's stacks are further apart.
constexpr std::size_t same_stack = 1_MiB;

}  // namespace

// The assembly keeps a caller from reusing the result after it has moved to another thread.
[[gnu::noinline]] CopyTarget::Slot& CopyTarget::own_slot() noexcept {
    static constinit thread_local Slot slot{nullptr};
    asm volatile("");
    return slot;
}

[[gnu::noinline]] const void* CopyTarget::find(std::uint64_t type) noexcept {
    Slot& slot = own_slot();
    const CopyTarget* target = slot.load(relaxed);
    if (target == nullptr) return nullptr;
    // AddressSanitizer keeps local variables off the stack.
    if (address_of(target) - address_of(__builtin_frame_address(0)) > same_stack &&
        !annotate::watched()) {
        slot.store(nullptr, relaxed);
        return nullptr;
    }
    while (target != nullptr && target->type_ != type) target = target->beside_;
    return target != nullptr ? target->adapter_ : nullptr;
}

}  // namespace varena::detail
