// Runs a queue's protocol on words that count how often they are read.

#include <gtest/gtest.h>

#include "shared/channels/queue_protocol.hpp"

namespace varena::test {
namespace {

using namespace detail::shared;

struct CountedWord : Word {
    [[nodiscard]] std::uint64_t load() const noexcept {
        ++loads;
        return Word::load();
    }

    static inline std::size_t loads = 0;
};

struct CountedQueue {
    static constexpr auto self = static_cast<Owner>(1);

    explicit CountedQueue(std::size_t capacity)
        : ring(std::bit_ceil(capacity + 1)),
          maybe_free(detail::divide_up(capacity, 64)),
          slots(capacity),
          log(rest_log_size_for(capacity)),
          view{
              ChannelKind::queue, capacity, &counters, ring, maybe_free, slots, {}, {}, 0, log, 2} {
        for (std::size_t slot = 0; slot != capacity; ++slot)
            EXPECT_TRUE(protocol.try_enter(slot, self));
    }

    CountersOf<CountedWord> counters{};
    std::vector<CountedWord> ring;
    std::vector<CountedWord> maybe_free;
    std::vector<SlotOf<CountedWord>> slots;
    std::vector<CountedWord> log;
    ChannelView<CountedWord> view;
    QueueProtocol<CountedWord> protocol{view};
};

/// All messages go back as one batch. Then each fails for two receivers, and is taken from the
/// side.
std::size_t loads_for_each_message(std::size_t capacity) {
    CountedQueue queue{capacity};
    const QueueProtocol<CountedWord>& protocol = queue.protocol;
    std::array receivers{Resting{queue.view, SlotState::returned},
                         Resting{queue.view, SlotState::returned}};
    Resting aside{queue.view, SlotState::set_aside};
    CountedWord::loads = 0;
    while (protocol.try_take_next(queue.self)) {
    }
    for (std::size_t slot = capacity; slot != 0; --slot) protocol.put_back(slot - 1);
    for (std::size_t slot = 0; slot != capacity; ++slot) {
        for (Resting<CountedWord>& receiver : receivers) {
            EXPECT_EQ(protocol.try_take_returned(queue.self, receiver), slot);
            EXPECT_EQ(protocol.lay_down(slot), &receiver == &receivers[1]);
        }
        aside.catch_up();
        EXPECT_EQ(aside.try_take(queue.self), slot);
    }
    return CountedWord::loads / capacity;
}

TEST(QueueCost, OfGoingBackAndFailingDoesNotGrowWithTheCapacity) {
    EXPECT_LE(loads_for_each_message(10'000), loads_for_each_message(100) + 1);
}

}  // namespace
}  // namespace varena::test
