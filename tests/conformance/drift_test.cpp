// Whatever frees in any order commits memory in proportion to the most that was ever live.

#include <cmath>
#include <random>

#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

// As docs/limits.md states them.
template <subject::Subject S>
std::size_t factor() {
    if (requires(S& shared) { shared.arena; }) return 6;
    if (std::same_as<S, subject::SharedHeap> && page_size() > 16_KiB) return 5;
    return std::same_as<S, subject::PagesInSegment> ? 4 : 3;
}
constexpr std::size_t constant = 16_MiB;

template <subject::Subject S>
class Drift : public testing::Test {};
using AnyOrder = testing::Types<subject::PagesInSegment, subject::SharedPool,
#if VARENA_WITH_SHARED
                                subject::SharedRegion,
#endif
                                subject::SharedHeap>;
TYPED_TEST_SUITE(Drift, AnyOrder, );

template <subject::Subject S>
std::size_t committed(const S& subject) {
    if constexpr (requires { subject.service; }) {
        return subject.service.stats().committed;
    } else if constexpr (requires { subject.arena; }) {
        return subject.arena.stats().committed;
    } else {
        return subject.allocator.stats().committed;
    }
}

// Blocks are freed at random, so some of every age survive. With an even seed, the typical size
// wanders between 64 B and 1 MiB, and the live bytes between an eighth and all of the most. With an
// odd one the size creeps up and all stay live, which leaves the most survivors.
TYPED_TEST(Drift, CommittedBytesStayWithinAFactorOfThePeakOfLiveOnes) {
    constexpr bool pooled = TypeParam::block_size != unlimited;
    constexpr std::size_t most = pooled ? 3_MiB : 24_MiB;
    const int steps = detail::annotate::watched() ? 10 : 60;
    const Buffer memory{1_GiB};
    for (unsigned seed = 1; seed != (detail::annotate::watched() ? 2 : 5); ++seed) {
        TypeParam subject{memory};
        std::mt19937 random{seed};
        std::vector<std::pair<void*, std::size_t>> blocks;
        std::size_t live = 0;
        std::size_t peak = 0;
        const bool creeping = seed % 2 != 0;
        double magnitude = creeping ? 6 : 6 + 3 * seed;
        for (int step = 0; step != steps; ++step) {
            magnitude += creeping ? 0.15 * seed : std::uniform_real_distribution{-2.0, 2.0}(random);
            if (magnitude < 6 || magnitude > 20) magnitude = 6;
            const std::size_t target = creeping ? most : most / 8 * (1 + random() % 8);
            const auto typical = static_cast<std::size_t>(std::exp2(magnitude));
            for (std::size_t added = 0; added < most / 2; added += blocks.back().second) {
                for (; live > target; blocks.pop_back()) {
                    std::swap(blocks[random() % blocks.size()], blocks.back());
                    subject.allocator.deallocate(blocks.back().first, blocks.back().second);
                    live -= blocks.back().second;
                }
                const std::size_t size =
                    pooled ? TypeParam::block_size : typical + random() % typical;
                blocks.emplace_back(subject.allocator.allocate(size), size);
                peak = std::max(peak, live += size);
            }
            ASSERT_LE(committed(subject), factor<TypeParam>() * peak + (pooled ? 0 : constant))
                << "seed " << seed << ", step " << step;
        }
    }
}

}  // namespace
}  // namespace varena::test
