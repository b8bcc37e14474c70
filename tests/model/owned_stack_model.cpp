// The handshake between a thread's cache of segments and `trim`.

#include <array>

#include <varena/threading/detail/threads/owned_stack.hpp>

#include "model.hpp"

using namespace varena::test;

namespace {

/// A slot of the stack's array, whose reads and writes Relacy sees.
struct Entry {
    Entry(std::size_t segment = 0) { number(RL_INFO) = segment; }
    Entry(const Entry& other) : Entry(other.get()) {}
    Entry& operator=(const Entry& other) {  // NOLINT(bugprone-unhandled-self-assignment)
        number(RL_INFO) = other.get();
        return *this;
    }
    [[nodiscard]] std::size_t get() const { return number(RL_INFO); }

    rl::var<std::size_t> number;
};

// The owner nests two Scratches, and then opens a third, while another thread trims twice. A
// segment's contents are plain data, so two owners at once, or a missing ordering, is a data race.
struct TrimMeetsTheOwner : rl::test_suite<TrimMeetsTheOwner, 2> {
    using Stack = varena::detail::OwnedStack<Entry, ModelAtomic>;
    static constexpr std::size_t segments = 3;
    std::array<rl::var<int>, segments + 1> contents;
    std::array<Entry, segments + 1> storage;
    Stack stack;
    rl::mutex lock;
    unsigned taken = 0;  // A bit for each segment that has left the stack for good.

    void before() {
        stack.move_to(storage);
        for (std::size_t segment = 1; segment <= segments; ++segment) {
            contents[segment](RL_INFO) = 0;
            RL_ASSERT(stack.try_push(segment));
        }
    }

    void take(const Entry& entry) {
        contents[entry.get()](RL_INFO) = -1;
        RL_ASSERT(entry.get() != 0 && (taken >> entry.get() & 1U) == 0);
        taken |= 1U << entry.get();
    }

    void scratch(int depth) {
        Entry segment;
        if (!stack.try_pop(segment)) {
            lock.lock(RL_INFO);
            const bool restored = stack.try_pop(segment);
            lock.unlock(RL_INFO);
            if (!restored) return;
        }
        contents[segment.get()](RL_INFO) += 1;
        if (depth > 1) scratch(depth - 1);
        if (stack.try_push(segment)) return;
        lock.lock(RL_INFO);
        stack.move_to(storage);
        RL_ASSERT(stack.try_push(segment));
        lock.unlock(RL_INFO);
    }

    void trim() {
        lock.lock(RL_INFO);
        stack.begin_seizure();
        const bool allowed = rl::rand(4) != 0;  // A sandbox may forbid the fence.
        if (allowed && weakened != Weakened::fences) rl::systemwide_fence(RL_INFO);
        for (const Entry& entry : stack.end_seizure(allowed)) take(entry);
        lock.unlock(RL_INFO);
    }

    void thread(unsigned index) {
        for (const int depth : {2, 1}) index == 0 ? scratch(depth) : trim();
    }

    void after() {
        for (Entry entry; stack.try_pop(entry);) take(entry);
        RL_ASSERT(taken == 0b1110);
    }
};

bool is_sound() {
    using Suite = TrimMeetsTheOwner;
    return holds<Suite>(Weakened::nothing, rl::sched_random) &&
           holds<Suite>(Weakened::nothing, rl::sched_bound) &&
           !holds<Suite>(Weakened::fences, rl::sched_random) &&
           !holds<Suite>(Weakened::acquires, rl::sched_random) &&
           !holds<Suite>(Weakened::releases, rl::sched_random);
}

}  // namespace

int main() { return is_sound() ? 0 : 1; }
