// The pool's stack of batches.

#include <array>

#include <varena/threading/detail/threads/index_stack.hpp>

#include "model.hpp"

using namespace varena::test;

namespace {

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

}  // namespace

int main() {
    const bool sound = holds<BatchesChangeHands>(Weakened::nothing, rl::sched_random) &&
                       holds<BatchesChangeHands>(Weakened::nothing, rl::sched_bound) &&
                       !holds<BatchesChangeHands>(Weakened::acquires, rl::sched_random) &&
                       !holds<BatchesChangeHands>(Weakened::releases, rl::sched_random);
    return sound ? 0 : 1;
}
