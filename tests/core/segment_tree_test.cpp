#include <random>
#include <set>

#include <varena/core/detail/segment_tree.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

using detail::SegmentHeader;

TEST(SegmentTree, FindsTheSmallestThatFitsThroughASeededHistory) {
    constexpr std::size_t slot = 4_KiB;
    const Buffer memory{500 * slot};
    std::mt19937 random{1};
    std::vector<SegmentHeader*> outside;
    for (std::size_t at = 0; at != memory.size(); at += slot) {
        outside.push_back(SegmentHeader::create({memory.data() + at, 48 + random() % 300 * 8}, 0));
    }
    detail::SegmentTree tree;
    std::multiset<std::size_t> sizes;
    std::size_t bytes = 0;
    for (int step = 0; step != 50'000; ++step) {
        if (outside.size() > random() % 500) {
            std::swap(outside.back(), outside[random() % outside.size()]);
            sizes.insert(outside.back()->size);
            bytes += outside.back()->size;
            tree.add(*outside.back());
            outside.pop_back();
        }
        const std::size_t wanted = random() % 2600;
        const auto expected = sizes.lower_bound(wanted);
        SegmentHeader* found = tree.find(wanted);
        ASSERT_EQ(found != nullptr ? found->size : 0, expected != sizes.end() ? *expected : 0);
        if (found != nullptr && random() % 2 == 0) {
            outside.push_back(&tree.take(*found));
            ASSERT_EQ(outside.back()->size, *expected);
            bytes -= *expected;
            sizes.erase(expected);
        }
        ASSERT_EQ(tree.bytes(), bytes);
    }
    detail::annotate::accessible(memory.data(), memory.size());
}

}  // namespace
}  // namespace varena::test
