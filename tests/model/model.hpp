#pragma once

#include <atomic>
#include <concepts>
#include <cstdio>
#include <sstream>

// Runs real code under Relacy, which explores the interleavings and the stale reads that the C++
// memory model allows. Weakening each kind of ordering then shows that Relacy notices. Include this
// last, since Relacy defines macros.

namespace varena::test {

enum class Weakened : unsigned char { nothing, acquires, releases, fences, logic };
inline Weakened weakened = Weakened::nothing;

// Relacy turns the names of the orderings into macros, so they are read before it is included.
inline bool acquires(std::memory_order order) {
    return weakened != Weakened::acquires && order != std::memory_order_relaxed &&
           order != std::memory_order_release;
}
inline bool releases(std::memory_order order) {
    return weakened != Weakened::releases && order != std::memory_order_relaxed &&
           order != std::memory_order_acquire;
}
using Order = std::memory_order;

}  // namespace varena::test

#include <relacy/relacy.hpp>

namespace varena::test {

inline rl::memory_order modelled(bool acquire, bool release) {
    if (acquire) return release ? rl::mo_acq_rel : rl::mo_acquire;
    return release ? rl::mo_release : rl::mo_relaxed;
}

template <class T>
class ModelAtomic {
public:
    ModelAtomic(T value = 0) { value_.store(value, rl::mo_relaxed, RL_INFO); }

    T load(Order order) const { return value_.load(modelled(acquires(order), false), RL_INFO); }
    void store(T value, Order order) {
        value_.store(value, modelled(false, releases(order)), RL_INFO);
    }
    bool compare_exchange_weak(T& expected, T desired, Order success, Order failure) {
        return value_.compare_exchange_weak(expected, desired,
                                            modelled(acquires(success), releases(success)), RL_INFO,
                                            modelled(acquires(failure), false), RL_INFO);
    }
    bool compare_exchange_strong(T& expected, T desired, Order success, Order failure) {
        return value_.compare_exchange_strong(expected, desired,
                                              modelled(acquires(success), releases(success)),
                                              RL_INFO, modelled(acquires(failure), false), RL_INFO);
    }

private:
    rl::atomic<T> value_;
};

template <std::constructible_from Suite>
bool holds(Weakened how, rl::scheduler_type_e scheduler, unsigned executions = 300'000) {
    weakened = how;
    rl::ostringstream log;
    rl::test_params params;
    params.search_type = scheduler;
    params.context_bound = 2;
    params.iteration_count = executions;
    params.output_stream = &log;
    params.progress_stream = &log;
    const bool passed = rl::simulate<Suite>(params);
    std::printf("weakened %d: %s after %llu executions\n", static_cast<int>(how),
                rl::test_result_str(params.test_result),
                static_cast<unsigned long long>(params.stop_iteration));
    if (!passed && how == Weakened::nothing) std::puts(log.str().c_str());
    return passed;
}

}  // namespace varena::test
