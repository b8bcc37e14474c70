// Runs the real IndexStack under Relacy, which explores the interleavings and the stale reads that
// the C++ memory model allows. It then weakens each kind of ordering, to show that Relacy notices.

#include <array>
#include <atomic>
#include <cstdio>
#include <sstream>

#include <varena/threading/detail/pool/index_stack.hpp>

namespace {

enum class Weakened : unsigned char { nothing, acquires, releases };
Weakened weakened = Weakened::nothing;

// Relacy turns the names of the orderings into macros, so they are read before it is included.
bool acquires(std::memory_order order) {
    return weakened != Weakened::acquires && order != std::memory_order_relaxed &&
           order != std::memory_order_release;
}
bool releases(std::memory_order order) {
    return weakened != Weakened::releases && order != std::memory_order_relaxed &&
           order != std::memory_order_acquire;
}
using Order = std::memory_order;

}  // namespace

#include <relacy/relacy.hpp>

namespace {

rl::memory_order modelled(bool acquire, bool release) {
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

private:
    rl::atomic<T> value_;
};

using Stack = varena::detail::IndexStack<ModelAtomic>;

// As in a pool: batches pass between two stacks that share their links. A batch's contents are
// plain data, so two owners at once, or a missing ordering, is a data race.
struct BatchesChangeHands : rl::test_suite<BatchesChangeHands, 3> {
    static constexpr std::uint16_t batches = 3;
    std::array<Stack::Link, batches + 1> links;
    std::array<rl::var<int>, batches + 1> contents;
    Stack full{links.data()};
    Stack empty{links.data()};

    void before() {
        for (std::uint16_t batch = 1; batch <= batches; ++batch) {
            contents[batch](RL_INFO) = 0;
            full.push(batch);
        }
    }

    void use_and_push(std::uint16_t batch, Stack& to) {
        if (batch == 0) return;
        contents[batch](RL_INFO) += 1;
        to.push(batch);
    }

    void thread(unsigned index) {
        const std::uint16_t first = full.pop();
        const std::uint16_t second = index == 0 ? empty.pop() : full.pop();
        use_and_push(first, full);
        use_and_push(second, index == 1 ? empty : full);
    }

    void after() {
        unsigned seen = 0;
        for (Stack* stack : {&full, &empty}) {
            while (const std::uint16_t batch = stack->pop()) {
                RL_ASSERT((seen >> batch & 1U) == 0);
                seen |= 1U << batch;
            }
        }
        RL_ASSERT(seen == 0b1110);
    }
};

bool holds(Weakened how, rl::scheduler_type_e scheduler) {
    weakened = how;
    rl::ostringstream log;
    rl::test_params params;
    params.search_type = scheduler;
    params.context_bound = 2;
    params.iteration_count = 300'000;
    params.output_stream = &log;
    params.progress_stream = &log;
    const bool passed = rl::simulate<BatchesChangeHands>(params);
    std::printf("weakened %d: %s after %llu executions\n", static_cast<int>(how),
                rl::test_result_str(params.test_result),
                static_cast<unsigned long long>(params.stop_iteration));
    if (!passed && how == Weakened::nothing) std::puts(log.str().c_str());
    return passed;
}

}  // namespace

int main() {
    const bool sound = holds(Weakened::nothing, rl::sched_random) &&
                       holds(Weakened::nothing, rl::sched_bound) &&
                       !holds(Weakened::acquires, rl::sched_random) &&
                       !holds(Weakened::releases, rl::sched_random);
    return sound ? 0 : 1;
}
