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
    void fetch_add(std::uint64_t value) {
        step([&] { return value_.fetch_add(value, rl::mo_seq_cst, RL_INFO); });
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

// Each fault is to show that the model notices it.
enum class Fault : unsigned char { none, no_recovery, living_taken_for_dead };
inline Fault fault = Fault::none;

/// Cleans up when the processes have ended.
inline constexpr Owner survivor = static_cast<Owner>(5);

inline unsigned deaths() {
    return static_cast<unsigned>(std::ranges::count_if(processes, &Process::dead));
}

/// The processes and the blocks. Messages are numbered from 1, and each has a block.
struct Arena {
    Arena() {
        processes = {};
        running = nullptr;
    }

    static Owner owner_of(unsigned process) { return owner_for(process + 1, 1); }

    /// Who is gone, as `self` sees it. As with the kernel's lock, all that a dead one wrote comes
    /// before the answer.
    auto gone_for(Owner self) {
        return [this, self](Owner owner) {
            if (fault == Fault::none) return tombs[participant_of(owner) - 1].load() != 0;
            return fault == Fault::living_taken_for_dead && owner != self;
        };
    }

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

    void expect_no_block() {
        for (const MortalWord& tag : tags) RL_ASSERT(tag.load() == 0);
    }

    std::array<MortalWord, 8> tags;
    std::array<MortalWord, 5> tombs;
};

template <std::size_t SlotCount>
struct World {
    static constexpr std::uint32_t max_failures = 2;

    World(Arena& in, ChannelKind kind, std::size_t capacity, std::size_t history = 0,
          std::uint32_t region_slot = 1)
        : arena(&in),
          region(region_slot),
          view{kind, capacity, &counters, ring,         maybe_free, slot_table, subscribers,
               pins, 1,        rest_log,  max_failures, summary,    history,    &damaged} {
        maybe_free[0].store(~std::uint64_t{0} >> (64 - SlotCount));
        summary[0].store(1);
    }

    /// As a sender describes a block in its slot, whose tag is `tag` so far.
    void describe(std::size_t slot, std::uint64_t message, std::uint32_t tag, Transit transit) {
        slots[slot].place.store(message, released);
        slots[slot].tag.store(next_tag(tag, region), released);
        set_content(slots[slot], Content::block, transit);
    }

    void fill(std::size_t slot, std::uint64_t message) {
        describe(slot, message, 0, Transit::none);
        arena->tags[message].store(next_tag(0, region));
    }

    MortalWord* tag_at(std::size_t slot) { return &arena->tags[slots[slot].place.load()]; }

    void release(std::size_t slot, Claim claim) noexcept {
        std::uint64_t own = slots[slot].tag.load();
        const bool freed = tag_at(slot)->compare_exchange_strong(own, 0);
        RL_ASSERT(freed || claim == Claim::doubtful);
    }

    /// The message in a slot, whose block must be there.
    std::uint64_t read(std::size_t slot) {
        RL_ASSERT(handover::has_block(slots, slot, *this));
        return slots[slot].place.load();
    }

    void expect_nothing_left() {
        RL_ASSERT(!damaged && subscribers[1].state.load() == 0);
        for (std::size_t slot = 0; slot != SlotCount; ++slot)
            RL_ASSERT(slots.state(slot).phase() == SlotState::free);
    }

    CountersOf<MortalWord> counters;
    std::array<SlotOf<MortalWord>, SlotCount> slot_table;
    std::array<SubscriberOf<MortalWord>, 2> subscribers;
    std::array<MortalWord, 2> ring;  // The smallest that can work, so that it wraps soon.
    std::array<MortalWord, 1> maybe_free;
    std::array<MortalWord, 1> summary;
    std::array<MortalWord, 2> pins;
    std::array<MortalWord, 2> rest_log;
    std::atomic_bool damaged{false};
    Arena* arena;
    std::uint32_t region;
    ChannelView<MortalWord> view;
    Slots<MortalWord> slots{view};
};

template <std::constructible_from Suite>
bool is_sound() {
    constexpr unsigned executions = 100'000;
    bool sound = holds<Suite>(Weakened::nothing, rl::sched_random, executions);
    for (const Fault each : {Fault::no_recovery, Fault::living_taken_for_dead}) {
        fault = each;
        sound = sound && !holds<Suite>(Weakened::logic, rl::sched_random, executions);
    }
    fault = Fault::none;
    return sound;
}

}  // namespace varena::test
