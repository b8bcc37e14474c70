#include <varena/threading/detail/arenas/shared_finalizers.hpp>

namespace varena::detail {

void SharedFinalizers::run(Finalizer* turns) noexcept {
    while (turns != nullptr) {
        Finalizer& turn = *std::exchange(turns, turns->next);
        while (turn.newer != nullptr) {
            Finalizer& due = *std::exchange(turn.newer, turn.newer->next);
            // Older objects lie below, often in the cache of the processor that made them.
            __builtin_prefetch(pointer_to(address_of(&due) - 1_KiB));
            due.run(due);
        }
        turn.run(turn);
    }
}

}  // namespace varena::detail
