#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

#include <varena/core/detail/finalizers.hpp>

namespace varena::detail {

/// The destructors that are due for objects which many threads make.
///
/// It is a stack of *turns*. A turn is a finalizer, with those that its thread has added since. A
/// thread begins one if another has begun one since its last, and the order is then exact. But that
/// is a shared write, so beyond some for each frame a thread may afford one only for every few
/// hundred objects. Its others join its last turn.
class SharedFinalizers {
public:
    /// What one thread keeps. It must be renewed after `take`.
    class Writer {
        friend SharedFinalizers;
        Finalizer* turn_ = nullptr;
        std::size_t credit_ = free_turns * turn_cost;
    };

    template <Object T>
    void add(Writer& writer, void* block, std::size_t count) noexcept {
        // Relaxed: turns are followed only after a join. If an object was made before another, so
        // was its access here.
        constexpr auto relaxed = std::memory_order_relaxed;
        Finalizer* fresh = Finalizer::create<T>(block, count, newest_.load(relaxed));
        Finalizer* const turn = writer.turn_;
        if (++writer.credit_ < turn_cost || (turn != nullptr && turn == fresh->next)) [[likely]] {
            fresh->next = std::exchange(turn->newer, fresh);
            return;
        }
        writer.credit_ -= turn_cost;
        writer.turn_ = fresh;
        while (!newest_.compare_exchange_weak(fresh->next, fresh, relaxed)) {
        }
    }

    /// All turns so far, for `run`. No thread may be adding.
    [[nodiscard]] Finalizer* take() noexcept { return newest_.exchange(nullptr); }

    static void run(Finalizer* turns) noexcept;

private:
    static constexpr std::size_t free_turns = 32;
    static constexpr std::size_t turn_cost = 256;

    alignas(cache_line) std::atomic<Finalizer*> newest_{nullptr};
};

}  // namespace varena::detail
