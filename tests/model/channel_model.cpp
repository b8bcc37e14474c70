// The queue and the topic, with deaths.

#include "channel_world.hpp"

using namespace varena::test;

namespace {

// Two senders and two receivers on two slots, so that the ring wraps and slots are used again.
struct Queue : rl::test_suite<Queue, 4> {
    enum class End : unsigned char { done, retry, put_back, fail };

    /// What a process keeps for itself. It lies here, since a death skips destructors.
    struct Receiver {
        Owner self;
        Resting<MortalWord> returned;
        Resting<MortalWord> set_aside;
    };

    /// What has really become of a message.
    struct History {
        bool sent;
        unsigned finished;
        unsigned attempts;
        unsigned failures;
        const Process* holder;
    };

    Arena arena;
    World<2> world{arena, ChannelKind::queue, 2};
    QueueProtocol<MortalWord> queue{world.view};
    std::array<Receiver, 3> receivers{receiver(Arena::owner_of(2)), receiver(Arena::owner_of(3)),
                                      receiver(survivor)};
    std::array<History, 8> messages{};

    Receiver receiver(Owner self) {
        return {self, {world.view, SlotState::returned}, {world.view, SlotState::set_aside}};
    }

    void send(Owner self, std::uint64_t message) {
        const std::optional<std::size_t> slot = world.slots.try_claim(self);
        if (!slot) return;
        world.fill(*slot, message);
        RL_ASSERT(queue.try_enter(*slot, self));
        messages[message].sent = true;
    }

    /// Returns the message if it came from the ring for its first attempt, and else 0.
    std::optional<std::uint64_t> receive(Receiver& by, End end) {
        std::optional<std::size_t> slot;
        if (queue.has_returns()) slot = queue.try_take_returned(by.self, by.returned);
        const bool returned = slot.has_value();
        if (!slot) slot = queue.try_take_next(by.self);
        if (!slot) return std::nullopt;
        const std::uint64_t message = world.read(*slot);
        const Tally tally = queue.tally(*slot);
        History& history = messages[message];
        RL_ASSERT(history.holder == nullptr || history.holder->dead);
        // A death inside a call counts, or does not.
        RL_ASSERT(tally.attempts - ++history.attempts <= deaths());
        RL_ASSERT(tally.failures - ++history.failures <= deaths());
        RL_ASSERT(tally.failures <= world.max_failures);
        history.holder = running;
        RL_ASSERT(world.read(*slot) == message);
        history.holder = nullptr;
        if (end == End::done) {
            // Only a holder that dies just here has a message finished twice.
            RL_ASSERT(history.finished++ == 0 || deaths() != 0);
            world.slots.clear(*slot, by.self, world);
        } else if (end == End::retry) {
            --history.failures;
            queue.retry(*slot, by.self);
        } else if (end == End::put_back) {
            --history.failures;
            --history.attempts;
            queue.put_back(*slot);
        } else {
            RL_ASSERT(queue.lay_down(*slot) == (tally.failures == world.max_failures));
        }
        return tally.attempts == 1 && !returned ? message : 0;
    }

    bool requeue(Receiver& by) {
        by.set_aside.catch_up();
        const std::optional<std::size_t> slot = by.set_aside.try_take(by.self);
        if (!slot) return false;
        const std::uint32_t failures = queue.tally(*slot).failures;
        RL_ASSERT(failures == world.max_failures);
        messages[world.read(*slot)].failures = 0;
        queue.requeue(*slot, by.self);
        return true;
    }

    void thread(unsigned index) {
        const Owner self = Arena::owner_of(index);
        arena.live(index, index < 2 ? 60 : 120, [&] {
            std::array<std::uint64_t, 2> newest{};
            for (unsigned turn = 1; turn != (index < 2 ? 4 : 6); ++turn) {
                if (index < 2) {
                    send(self, 4 * index + turn);
                    continue;
                }
                Receiver& own = receivers[index - 2];
                // Only after a death, since it also hides an announcement that is missing.
                if (turn == 3 && (deaths() != 0 || fault != Fault::none))
                    queue.recover(self, world, arena.gone_for(self));
                if (turn == 4) requeue(own);
                const auto end = static_cast<End>(std::min(rl::rand(6), 3U));
                const std::uint64_t message = receive(own, end).value_or(0);
                RL_ASSERT(message == 0 || deaths() != 0 ||
                          message > std::exchange(newest[message / 4], message));
            }
        });
    }

    // Every message is done, waiting or set aside, once nobody holds any.
    void after() {
        Receiver& last = receivers[2];
        // Recovery may come only after the ring has wrapped.
        for (const std::uint64_t message : {0U, 4U}) {
            while (receive(last, End::done)) {
            }
            send(survivor, message);
        }
        if (deaths() != 0) queue.recover(survivor, world, arena.gone_for(survivor));
        last.set_aside.catch_up();
        for (std::size_t left = last.set_aside.count(); left != 0; --left) RL_ASSERT(requeue(last));
        for (std::size_t left = queue.waiting(last.returned); left != 0; --left)
            RL_ASSERT(receive(last, End::done));
        for (const History& each : messages) RL_ASSERT(!each.sent || each.finished != 0);
        world.expect_nothing_left();
        arena.expect_no_block();
    }
};

// Two senders and two subscribers, one of which comes late.
template <ChannelKind Kind, std::size_t History>
struct Topic : rl::test_suite<Topic<Kind, History>, 4> {
    Arena arena;
    World<5> world{arena, Kind, 1, History};
    TopicProtocol<MortalWord> topic{world.view};
    std::size_t early = 0;
    std::size_t sent = 0;
    std::uint64_t accounted = 0;  // What the early one has read or missed.

    void before() { early = *topic.try_subscribe(Arena::owner_of(2), world); }

    void send(Owner self, std::uint64_t message, std::uint64_t& known_floor) {
        if (Kind == ChannelKind::topic_that_drops && rl::rand(4) == 0)
            topic.drop_for_bytes(Ring{world.view}.end(), self, world);
        const std::optional<std::size_t> slot = topic.try_claim(self, world);
        if (!slot) return;
        world.fill(*slot, message);
        if (topic.try_enter(*slot, self, world, known_floor)) {
            ++sent;
        } else {
            RL_ASSERT(Kind == ChannelKind::topic_that_waits);
            world.slots.clear(*slot, self, world);
        }
    }

    void receive(Owner self, std::size_t subscriber, std::array<std::uint64_t, 2>& newest) {
        const auto reading = topic.try_read(subscriber, self, world);
        if (!reading) return;
        const auto [slot, missed] = *reading;
        const std::uint64_t message = world.read(slot);
        RL_ASSERT(missed == 0 || Kind == ChannelKind::topic_that_drops);
        RL_ASSERT(message > std::exchange(newest[message / 4], message));
        RL_ASSERT(world.slots[slot].position.load() + 1 ==
                  world.subscribers[subscriber].cursor.load());
        if (self == Arena::owner_of(2)) accounted += missed + 1;
        RL_ASSERT(world.read(slot) == message);
        topic.unpin(subscriber, slot, self, world);
    }

    void thread(unsigned index) {
        const Owner self = Arena::owner_of(index);
        arena.live(index, 160, [&] {
            if (index < 2) {
                std::uint64_t known_floor = 0;
                for (unsigned turn = 1; turn != 4; ++turn) {
                    // Only after a death, since it also frees what the others have forgotten.
                    if (index + turn == 3 && (deaths() != 0 || fault != Fault::none))
                        topic.recover(self, world, arena.gone_for(self));
                    send(self, 4 * index + turn, known_floor);
                }
                return;
            }
            const std::size_t subscriber = index == 2 ? early : *topic.try_subscribe(self, world);
            std::array<std::uint64_t, 2> newest{};
            for (int turn = 0; turn != 4; ++turn) receive(self, subscriber, newest);
            if (index == 2) return;
            topic.stop_reading(subscriber, self, world);
            topic.unsubscribe(subscriber);
        });
    }

    void after() {
        if (deaths() != 0) topic.recover(survivor, world, arena.gone_for(survivor));
        if (!processes[2].dead) {
            std::array<std::uint64_t, 2> newest{};
            receive(Arena::owner_of(2), early, newest);
            accounted += topic.lost(early);
            RL_ASSERT(!topic.has_unread(early) && accounted >= sent &&
                      accounted <= sent + deaths());
        }
        // The history must be there, and be all that is left.
        if (const std::uint64_t end = Ring{world.view}.end();
            topic.retention().history_start() != end) {
            const std::size_t slot = Ring{world.view}.slot_at(end - 1);
            world.read(slot);
            world.slots.clear(slot, survivor, world);
        }
        world.expect_nothing_left();
        arena.expect_no_block();
    }
};

}  // namespace

int main() {
    using enum ChannelKind;
    return is_sound<Queue>() && is_sound<Topic<topic_that_drops, 0>>() &&
                   is_sound<Topic<topic_that_drops, 1>>() &&
                   is_sound<Topic<topic_that_waits, 0>>() && is_sound<Topic<topic_that_waits, 1>>()
               ? 0
               : 1;
}
