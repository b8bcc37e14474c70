#pragma once

// format_1.tar.xz holds an arena of format 1, which every release must open whole. Never make it
// again. Its writer published these names, and then died while it held another region:
//   "primes": a vector of the primes below 100
//   "words":  a map from "one", "two" and a long word to their lengths
//   "large":  100,000 bytes, where byte i is i % 251; "handle" is the Handle of that block
//
// channels_1.tar.xz holds one with channels of version 1, under the same rule. Its writer died too:
//   "jobs":   a queue of the ints 1 to 4: a block that it held, a copy, a block and a region
//   "frames": a full topic that waits, with the writer as its one subscriber
//
// arrays_1.tar.xz holds one of format 2, with channels of version 2 and arrays of version 1, under
// the same rule. Its writer was the Python package, which died while it held the first job:
//   "table": the floats 0 to 5, in two rows
//   "jobs":  the ints 0 to 9,999; a structured array; and a pickle of a dict with an array in it

#include <varena/threading/shared_array.hpp>
#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>

#include "containers.hpp"
#include "support/shared.hpp"

namespace varena::test {

struct StoredArena {
    const char* file;

    /// Expects all that was stored, and goes on working with it.
    void (*use_up)(SharedArena arena);

    void copy_to(const TempName& name) const {
        copy_file(std::filesystem::path{STORED_ARENAS} / file, name.path());
    }
};

inline void use_up_format_1(SharedArena arena) {
    using Words = Map<Text, int>;
    EXPECT_THAT(arena, is_whole());
    EXPECT_THAT(arena.names(), ElementsAre("handle", "large", "primes", "words"));

    const Region primes = arena.find("primes").value();
    Ints& numbers = *primes.root<Ints>();
    EXPECT_EQ(numbers.size(), 25);
    numbers.resize(1000);
    EXPECT_EQ(numbers[24], 97);

    const Region words = arena.find("words").value();
    EXPECT_EQ(words.root<Words>()->size(), 3);
    for (const auto& [word, length] : *words.root<Words>()) EXPECT_EQ(word.size(), length);

    Region taker = arena.make_region();
    const auto* bytes =
        static_cast<unsigned char*>(taker.adopt(*arena.find("handle").value().root<Handle>()));
    ASSERT_EQ(bytes, arena.find("large").value().root());
    for (std::size_t index = 0; index != 100'000; ++index) ASSERT_EQ(bytes[index], index % 251);

    arena.unpublish("large");
    arena.unpublish("handle");
    EXPECT_EQ(arena.stats().used, primes.stats().used + words.stats().used + taker.stats().used);
    EXPECT_THAT(arena, is_whole());
}

inline void use_up_channels_1(SharedArena arena) {
    EXPECT_THAT(arena, is_whole());
    EXPECT_THAT(arena.names(), ElementsAre("frames", "jobs"));
    {
        SharedQueue jobs = SharedQueue::open(arena, "jobs");
        EXPECT_EQ(jobs.size(), 4);
        EXPECT_EQ(jobs.max_failures(), 3);
        static_cast<void>(std::array{jobs.try_receive(), jobs.try_receive()});
        Region region = arena.make_region();
        jobs.send(region.make<int>(5), sizeof(int));
        for (int number = 1; number != 6; ++number) {
            const Message job = jobs.try_receive().value();
            EXPECT_EQ(*job.as<int>(), number);
            EXPECT_EQ(job.attempts(), number == 1 ? 2 : 1);
        }

        SharedTopic frames = SharedTopic::open(arena, "frames");
        EXPECT_EQ(frames.when_full(), WhenFull::wait);
        Subscription feed = frames.subscribe();
        for (int number = 1; number != 4; ++number) {
            EXPECT_EQ(frames.send(region.make<int>(number), sizeof(int), std::chrono::seconds{0}),
                      number <= 2);
        }
        EXPECT_EQ(*feed.try_receive().value().as<int>(), 1);
    }
    EXPECT_THAT(arena, is_whole());
    for (const char* channel : {"frames", "jobs"}) arena.unpublish(channel);
    EXPECT_EQ(arena.stats().used, 0);
}

inline void use_up_arrays_1(SharedArena arena) {
    EXPECT_THAT(arena, is_whole());
    const Region table = arena.find("table").value();
    EXPECT_TRUE(arena.unpublish("table"));
    EXPECT_THAT(array_in<float>(table).shape(), ElementsAre(2, 3));
    EXPECT_THAT(array_in<float>(table).values(), ElementsAre(0, 1, 2, 3, 4, 5));
    SharedQueue jobs = SharedQueue::open(arena, "jobs");
    EXPECT_EQ(jobs.size(), 3);
    const Message job = jobs.try_receive().value();
    EXPECT_EQ(job.attempts(), 2);
    EXPECT_TRUE(std::ranges::equal(array_in<int>(job).values(), std::views::iota(0, 10'000)));
}

inline constexpr StoredArena format_1{"format_1", use_up_format_1};
inline constexpr StoredArena channels_1{"channels_1", use_up_channels_1};
inline constexpr StoredArena arrays_1{"arrays_1", use_up_arrays_1};

}  // namespace varena::test
