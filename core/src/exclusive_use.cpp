#include <array>

#include <varena/core/detail/exclusive_use.hpp>
#include <varena/core/detail/ledger.hpp>
#include <varena/core/errors.hpp>
#include <varena/core/misuse.hpp>

namespace varena::detail {
namespace {

// Here and not in the allocators, whose layout is the same in every build. A call that finds its
// slot taken by another allocator goes unchecked.
constinit std::array<std::atomic<const void*>, 1024> entered{};

}  // namespace

void ExclusiveUse::enter(const void* key, const char* allocator) noexcept {
    std::atomic<const void*>& slot = entered[fingerprint(key, 0) % entered.size()];
    const void* found = nullptr;
    if (slot.compare_exchange_strong(found, key)) {
        slot_ = &slot;
    }
    if (found != key) return;
    overlapped_ = true;
    misuse(
        MisuseKind::concurrent_use, allocator, key,
        "two threads are inside it at once; a copy of a container uses the original's allocator");
    refuse(Limit::parent);
}

}  // namespace varena::detail
