#pragma once

#include <csetjmp>

#include "shared/channels/queue_protocol.hpp"
#include "shared/channels/topic_protocol.hpp"

// Last, since Relacy defines macros.
#include "model.hpp"

/// A channel for the model checker. Its threads stand for processes, and any may die before any
/// access to a word.
namespace varena::test {

using namespace detail::shared;

struct Process {
    std::jmp_buf grave;
    unsigned steps_left;  // 0 is immortal.
    bool dead;
};
inline std::array<Process, 4> processes;
inline Process* running = nullptr;

/// An access is a step. Sequentially consistent, but for the stores that ask for less.
class MortalWord {
public:
    MortalWord() { value_.store(0, rl::mo_relaxed, RL_INFO); }

    [[nodiscard]] std::uint64_t load() const {
        return step([&] { return value_.load(rl::mo_seq_cst, RL_INFO); });
    }
    void store(std::uint64_t value, Order order = Order::seq_cst) {
        step([&] {
            value_.store(
                value, order == Order::seq_cst ? rl::mo_seq_cst : modelled(false, releases(order)),
                RL_INFO);
            return 0;
        });
    }
    bool compare_exchange_strong(std::uint64_t& expected, std::uint64_t desired) {
        return step([&] {
            return value_.compare_exchange_strong(expected, desired, rl::mo_seq_cst, RL_INFO);
        });
    }
    void fetch_or(std::uint64_t value) {
        step([&] { return value_.fetch_or(value, rl::mo_seq_cst, RL_INFO); });
    }
    void fetch_and(std::uint64_t value) {
        step([&] { return value_.fetch_and(value, rl::mo_seq_cst, RL_INFO); });
    }

private:
    template <std::invocable Access>
    static std::invoke_result_t<Access> step(Access access) {
        Process* const self = running;
        if (self != nullptr && self->steps_left != 0) {
            if (--self->steps_left == 0) std::longjmp(self->grave, 1);
        }
        const auto result = access();  // Other threads run in here.
        running = self;
        return result;
    }

    rl::atomic<std::uint64_t> value_;
};

/// Messages are numbered from 1, and each has a block.
template <std::size_t SlotCount>
struct World {
    static constexpr std::size_t most = 8;
    static constexpr std::uint32_t max_failures = 2;

    explicit World(ChannelKind kind, std::size_t capacity)
        : view{kind,        capacity, &counters, ring,     maybe_free,  slot_table,
               subscribers, pins,     1,         rest_log, max_failures} {
        processes = {};
        running = nullptr;
        maybe_free[0].store(~std::uint64_t{0});
    }

    static Owner owner_of(unsigned process) { return owner_for(process + 1, 1); }

    /// As the kernel's lock does, this orders all that the dead one wrote before the answer.
    bool is_gone(Owner owner) { return tombs[participant_of(owner) - 1].load() != 0; }

    /// Runs a process, which dies at one of its first `span` steps with an even chance.
    template <std::invocable Body>
    void live(unsigned process, unsigned span, Body body) {
        Process& self = processes[process];
        self.steps_left = span != 0 && rl::rand(2) == 0 ? 1 + rl::rand(span) : 0;
        running = &self;
        if (setjmp(self.grave) == 0) {
            body();
        } else {
            self.dead = true;
            tombs[process].store(1);
        }
        running = nullptr;
    }

    void fill(std::size_t slot, std::uint64_t message) {
        slots[slot].place.store(message, released);
        set_content(slots[slot], Content::block);
        blocks[message].store(1);
    }

    void release(std::size_t slot, Claim claim) noexcept {
        const std::uint64_t message = slots[slot].place.load();
        std::uint64_t live = 1;
        const bool freed = blocks[message].compare_exchange_strong(live, 0);
        RL_ASSERT(freed || claim == Claim::doubtful);
    }

    /// The message in a slot, whose block must be there.
    std::uint64_t read(std::size_t slot) {
        const std::uint64_t message = slots[slot].place.load();
        RL_ASSERT(blocks[message].load() == 1);
        return message;
    }

    void expect_nothing_left() {
        RL_ASSERT(subscribers[1].state.load() == 0);
        for (const MortalWord& block : blocks) RL_ASSERT(block.load() == 0);
        for (std::size_t slot = 0; slot != SlotCount; ++slot)
            RL_ASSERT(slots.state(slot).phase() == SlotState::free);
    }

    CountersOf<MortalWord> counters;
    std::array<SlotOf<MortalWord>, SlotCount> slot_table;
    std::array<SubscriberOf<MortalWord>, 2> subscribers;
    std::array<MortalWord, 2> ring;  // The smallest that can work, so that it wraps soon.
    std::array<MortalWord, 1> maybe_free;
    std::array<MortalWord, 2> pins;
    std::array<MortalWord, 2> rest_log;
    std::array<MortalWord, most> blocks;
    std::array<MortalWord, 5> tombs;
    ChannelView<MortalWord> view;
    Slots<MortalWord> slots{view};
};

}  // namespace varena::test
