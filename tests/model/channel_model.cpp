// The queue and the topic, with deaths.

#include "channel_world.hpp"

using namespace varena::test;

namespace {

// Each fault is to show that the model notices it.
enum class Fault : unsigned char { none, no_recovery, living_taken_for_dead };
Fault fault = Fault::none;

constexpr Owner survivor = static_cast<Owner>(5);

template <std::size_t SlotCount>
auto gone_in(World<SlotCount>& world, Owner self) {
    return [&world, self](Owner owner) {
        if (fault == Fault::none) return world.is_gone(owner);
        return fault == Fault::living_taken_for_dead && owner != self;
    };
}

// Two senders and two receivers on two slots, so that the ring wraps and slots are used again.
struct Queue : rl::test_suite<Queue, 4> {
    World<2> world{ChannelKind::queue, 2};
    QueueProtocol<MortalWord> queue{world.view};
    std::array<bool, 8> sent{};
    std::array<unsigned, 8> finished{};
    std::array<std::uint64_t, 8> attempts{};
    std::array<const Process*, 8> holder{};

    void send(Owner self, std::uint64_t message) {
        const std::optional<std::size_t> slot = world.slots.try_claim(self);
        if (!slot) return;
        world.fill(*slot, message);
        queue.enter(*slot, self);
        sent[message] = true;
    }

    /// Returns the message if this was its first attempt, and else 0.
    std::optional<std::uint64_t> receive(Owner self, bool retry) {
        std::size_t search_from = 0;
        const std::optional<std::size_t> slot = queue.try_take(self, search_from);
        if (!slot) return std::nullopt;
        const std::uint64_t message = world.read(*slot);
        const std::uint64_t attempt = world.slots[*slot].attempts.load();
        RL_ASSERT(holder[message] == nullptr || holder[message]->dead);
        RL_ASSERT(attempt > std::exchange(attempts[message], attempt));
        holder[message] = running;
        RL_ASSERT(world.read(*slot) == message);
        holder[message] = nullptr;
        if (retry) {
            queue.enter(*slot, self);
        } else {
            // Only a holder that dies just here has a message finished twice.
            RL_ASSERT(finished[message]++ == 0 || any_dead());
            world.slots.clear(*slot, self, world);
        }
        return attempt == 1 ? message : 0;
    }

    static bool any_dead() { return std::ranges::any_of(processes, &Process::dead); }

    void thread(unsigned index) {
        const Owner self = world.owner_of(index);
        world.live(index, 60, [&] {
            std::array<std::uint64_t, 2> newest{};
            for (unsigned turn = 1; turn != 4; ++turn) {
                if (index < 2) {
                    send(self, 4 * index + turn);
                    continue;
                }
                if (turn == 2) queue.recover(self, world, gone_in(world, self));
                const std::uint64_t message = receive(self, index + turn == 3).value_or(0);
                RL_ASSERT(message == 0 || any_dead() ||
                          message > std::exchange(newest[message / 4], message));
            }
        });
    }

    void after() {
        // Recovery may come only after the ring has wrapped.
        for (const std::uint64_t message : {0U, 4U}) {
            while (receive(survivor, false)) {
            }
            send(survivor, message);
        }
        queue.recover(survivor, world, gone_in(world, survivor));
        for (std::size_t left = queue.waiting(); left != 0; --left)
            RL_ASSERT(receive(survivor, false));
        for (std::size_t message = 0; message != sent.size(); ++message)
            RL_ASSERT(!sent[message] || finished[message] != 0);
        world.expect_nothing_left();
    }
};

// Two senders and two subscribers, one of which comes late.
template <ChannelKind Kind>
struct Topic : rl::test_suite<Topic<Kind>, 4> {
    World<5> world{Kind, 1};
    TopicProtocol<MortalWord> topic{world.view};
    std::size_t early = 0;
    std::size_t sent = 0;
    std::uint64_t accounted = 0;  // What the early one has read or missed.

    void before() { early = *topic.try_subscribe(world.owner_of(2)); }

    void send(Owner self, std::uint64_t message) {
        const std::optional<std::size_t> slot = world.slots.try_claim(self);
        if (!slot) return;
        world.fill(*slot, message);
        std::uint64_t known_floor = 0;
        if (topic.try_enter(*slot, self, world, known_floor)) {
            ++sent;
        } else {
            RL_ASSERT(Kind == ChannelKind::topic_that_waits);
            world.slots.clear(*slot, self, world);
        }
    }

    void receive(Owner self, std::size_t subscriber, std::array<std::uint64_t, 2>& newest) {
        if (!topic.has_unread(subscriber)) return;
        const auto [slot, missed] = topic.read(subscriber, self, world);
        const std::uint64_t message = world.read(slot);
        RL_ASSERT(missed == 0 || Kind == ChannelKind::topic_that_drops);
        RL_ASSERT(message > std::exchange(newest[message / 4], message));
        RL_ASSERT(world.slots[slot].position.load() + 1 ==
                  world.subscribers[subscriber].cursor.load());
        if (self == world.owner_of(2)) accounted += missed + 1;
        RL_ASSERT(world.read(slot) == message);
        topic.unpin(subscriber, slot, self, world);
    }

    void thread(unsigned index) {
        const Owner self = world.owner_of(index);
        world.live(index, 100, [&] {
            if (index < 2) {
                for (unsigned turn = 1; turn != 4; ++turn) {
                    if (index + turn == 3) topic.recover(self, world, gone_in(world, self));
                    send(self, 4 * index + turn);
                }
                return;
            }
            const std::size_t subscriber = index == 2 ? early : *topic.try_subscribe(self);
            std::array<std::uint64_t, 2> newest{};
            for (int turn = 0; turn != 4; ++turn) receive(self, subscriber, newest);
            if (index == 2) return;
            topic.stop_reading(subscriber, self);
            topic.unsubscribe(subscriber);
            topic.free_all_unneeded(self, world);
        });
    }

    void after() {
        const auto dead =
            static_cast<std::size_t>(std::ranges::count_if(processes, &Process::dead));
        if (dead != 0) topic.recover(survivor, world, gone_in(world, survivor));
        if (!processes[2].dead) {
            std::array<std::uint64_t, 2> newest{};
            receive(world.owner_of(2), early, newest);
            RL_ASSERT(!topic.has_unread(early) && accounted >= sent && accounted <= sent + dead);
        }
        world.expect_nothing_left();
    }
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

}  // namespace

int main() {
    return is_sound<Queue>() && is_sound<Topic<ChannelKind::topic_that_drops>>() &&
                   is_sound<Topic<ChannelKind::topic_that_waits>>()
               ? 0
               : 1;
}
