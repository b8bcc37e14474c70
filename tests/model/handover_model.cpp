// Forwarding a queue's blocks to a queue or a topic, and taking them, with deaths.

#include "channel_world.hpp"

using namespace varena::test;

namespace {

// Three workers pass on two jobs. A fourth process, which does not die, reads the target. In a
// topic it also sends, so that the ring wraps and the workers find no room.
template <ChannelKind Target>
struct Handover : rl::test_suite<Handover<Target>, 4> {
    static constexpr bool to_queue = Target == ChannelKind::queue;
    static constexpr std::uint32_t takers_region = 3;
    static constexpr std::uint64_t jobs = 2;

    Arena arena;
    World<jobs> from{arena, ChannelKind::queue, jobs};
    World<to_queue ? 2 : 6> to{arena, Target, to_queue ? 2 : 1, 0, 2};
    QueueProtocol<MortalWord> source{patient(from.view)};
    QueueProtocol<MortalWord> queue{to.view};
    TopicProtocol<MortalWord> topic{to.view};
    std::array<Resting<MortalWord>, 4> returned{resting(), resting(), resting(), resting()};
    std::array<unsigned, 8> delivered{};
    Owner reader = Arena::owner_of(3);

    static ChannelView<MortalWord> patient(ChannelView<MortalWord> view) {
        view.max_failures = 100;
        return view;
    }
    Resting<MortalWord> resting() { return {from.view, SlotState::returned}; }

    void before() {
        for (std::uint64_t message = 1; message <= jobs; ++message) {
            const std::size_t slot = *from.slots.try_claim(reader);
            from.fill(slot, message);
            RL_ASSERT(source.try_enter(slot, reader));
        }
        if (!to_queue) RL_ASSERT(topic.try_subscribe(reader, to) == 0);
    }

    std::optional<std::size_t> receive(unsigned process) {
        const Owner self = Arena::owner_of(process);
        std::optional<std::size_t> slot;
        if (source.has_returns()) slot = source.try_take_returned(self, returned[process]);
        return slot ? slot : source.try_take_next(self);
    }

    void hand_over(std::size_t held, std::uint32_t region) {
        std::uint64_t tag = from.slots[held].tag.load();
        const std::uint32_t next = next_tag(static_cast<std::uint32_t>(tag), region);
        RL_ASSERT(from.tag_at(held)->compare_exchange_strong(tag, next));
    }

    bool try_enter(std::size_t slot, Owner self) {
        std::uint64_t known_floor = 0;
        return to_queue ? queue.try_enter(slot, self)
                        : topic.try_enter(slot, self, to, known_floor);
    }

    bool try_forward(std::size_t held, Owner self) {
        const std::optional<std::size_t> slot = to.slots.try_claim(self);
        if (!slot) return false;
        set_transit(from.slots[held], Transit::leaving);
        to.describe(*slot, from.read(held), static_cast<std::uint32_t>(from.slots[held].tag.load()),
                    Transit::arriving);
        hand_over(held, to.region);
        if (try_enter(*slot, self)) return true;
        handover::call_back(from.slots, held, from);
        to.slots.seize(*slot, to.slots.state(*slot), self, to, Claim::doubtful);
        return false;
    }

    bool recover_target(Owner self) {
        if (!to_queue) return topic.recover(self, to, arena.gone_for(self));
        queue.recover(self, to, arena.gone_for(self));
        return true;
    }

    void work(unsigned process) {
        const Owner self = Arena::owner_of(process);
        // Either channel may be recovered long before the other.
        if (deaths() != 0 || fault != Fault::none) {
            if (rl::rand(4) != 0) source.recover(self, from, arena.gone_for(self));
            if (rl::rand(4) == 0) recover_target(self);
        }
        const std::optional<std::size_t> held = receive(process);
        if (!held) return;
        from.read(*held);
        if (rl::rand(4) == 0) {
            set_transit(from.slots[*held], Transit::leaving);
            hand_over(*held, takers_region);
        } else if (!try_forward(*held, self)) {
            return source.put_back(*held);
        }
        from.slots.clear(*held, self, from);
    }

    bool read_target() {
        if (to_queue) {
            const std::optional<std::size_t> slot = queue.try_take_next(reader);
            if (!slot) return false;
            ++delivered[to.read(*slot)];
            to.slots.clear(*slot, reader, to);
            return true;
        }
        const auto reading = topic.try_read(0, reader, to);
        if (!reading) return false;
        ++delivered[to.read(reading->slot)];
        topic.unpin(0, reading->slot, reader, to);
        return true;
    }

    void send_own(std::uint64_t message) {
        const std::optional<std::size_t> slot = to.slots.try_claim(reader);
        if (!slot) return;
        to.fill(*slot, message);
        if (!try_enter(*slot, reader)) to.slots.clear(*slot, reader, to);
    }

    void thread(unsigned index) {
        arena.live(index, index == 3 ? 0 : 70U << index, [&] {
            for (unsigned turn = 0; turn != 4; ++turn) {
                if (index != 3) {
                    work(index);
                    continue;
                }
                if (!to_queue && turn < 3) send_own(jobs + 1 + turn);
                read_target();
            }
        });
    }

    void after() {
        // Recovery may come only after the ring has wrapped, and find no room.
        for (std::uint64_t message = 6; !to_queue && message != 8; ++message) {
            read_target();
            send_own(message);
        }
        source.recover(survivor, from, arena.gone_for(survivor));
        while (const std::optional<std::size_t> held = receive(3)) {
            ++delivered[from.read(*held)];
            from.slots.clear(*held, reader, from);
        }
        for (bool whole = false; !whole;) {
            whole = recover_target(survivor);
            while (read_target()) {
            }
        }
        for (std::uint64_t message = 1; message <= jobs; ++message) {
            MortalWord& tag = arena.tags[message];
            const bool taken = region_of(static_cast<std::uint32_t>(tag.load())) == takers_region;
            RL_ASSERT(delivered[message] == (taken ? 0 : 1));
            if (taken) tag.store(0);
        }
        from.expect_nothing_left();
        to.expect_nothing_left();
        arena.expect_no_block();
    }
};

}  // namespace

int main() {
    return is_sound<Handover<ChannelKind::queue>>() &&
                   is_sound<Handover<ChannelKind::topic_that_waits>>()
               ? 0
               : 1;
}
