#include <numeric>

#include <varena/threading/shared_array.hpp>

#include "channels/letters.hpp"

namespace varena::test {
namespace {

using testing::Each;
using testing::HasSubstr;

class Arrays : public Channels {
protected:
    SharedArray<int> counting(detail::shared::Shape shape) {
        const SharedArray<int> array = make_shared_array<int>(region, shape);
        std::iota(array.values().begin(), array.values().end(), 1);
        return array;
    }

    ~Arrays() override { region.release(); }

    Region region = arena.make_region();
};

TEST_F(Arrays, ArriveWithTheirShapeAndWithNoCopy) {
    SharedQueue queue = SharedQueue::open_or_create(arena, "jobs");
    const SharedArray<int> sent = counting({2, 3});
    const int* place = sent.values().data();
    ASSERT_TRUE(queue.send(sent));

    const Message message = queue.try_receive().value();
    const SharedArray<const int> seen = array_in<int>(message);
    EXPECT_THAT(seen.shape(), ElementsAre(2, 3));
    EXPECT_THAT(seen.values(), ElementsAre(1, 2, 3, 4, 5, 6));
    EXPECT_EQ(seen.values().data(), place);
    EXPECT_EQ(detail::address_of(place) % 64, 0);
}

TEST_F(Arrays, CanBePublishedCopiedOrSentWithTheirRegion) {
    SharedQueue queue = SharedQueue::open_or_create(arena, "jobs");
    const SharedArray<const int> array = counting(std::vector<std::size_t>{3});
    region.publish("table", array);
    const Region found = arena.find("table").value();
    EXPECT_THAT(array_in<int>(found).values(), ElementsAre(1, 2, 3));

    ASSERT_TRUE(queue.send_copy(array.bytes()));
    ASSERT_TRUE(queue.send(region, array.bytes().data()));
    for (int way = 0; way != 2; ++way) {
        const Message message = queue.try_receive().value();
        EXPECT_THAT(array_in<int>(message).values(), ElementsAre(1, 2, 3));
    }
}

TEST_F(Arrays, MayBeEmptyOrHaveNoDimension) {
    EXPECT_THAT(counting({}).values(), ElementsAre(1));
    EXPECT_THAT(counting({unlimited, 0}).values(), ElementsAre());
}

TEST_F(Arrays, StartAsZerosInMemoryThatWasUsed) {
    const std::span<std::byte> used = counting({100}).bytes();
    region.deallocate(used.data(), used.size());
    const SharedArray<int> fresh = make_shared_array<int>(region, {100});
    ASSERT_EQ(fresh.bytes().data(), used.data());
    EXPECT_THAT(fresh.values(), Each(0));
}

TEST_F(Arrays, OfImpossibleShapesAreRefused) {
    EXPECT_THROW(counting({std::size_t{1} << 32U, std::size_t{1} << 32U}), OutOfMemory);
    EXPECT_THROW(counting({unlimited}), OutOfMemory);
    EXPECT_THROW(counting(std::vector<std::size_t>(65, 1)), std::invalid_argument);
}

TEST_F(Arrays, OfAnotherTypeAreRefusedWithBothNames) {
    region.publish("table", counting({3}));
    EXPECT_THAT(message_of<std::invalid_argument>([&] { return array_in<float>(region); }),
                HasSubstr("\"<i4\", but \"<f4\""));
    EXPECT_THROW(static_cast<void>(array_in<unsigned>(region)), std::invalid_argument);
}

TEST_F(Arrays, WithAnyBitOfTheHeaderDamagedAreRefused) {
    const SharedArray<int> array = counting({2, 3});
    region.publish("table", array);
    for (std::size_t bit = 0; bit != 64 * 8; ++bit) {
        const auto flip = [&] { array.bytes()[bit / 8] ^= std::byte{1} << bit % 8; };
        flip();
        const SharedError expected = bit < 64               ? SharedError::foreign
                                     : bit > 64 && bit < 96 ? SharedError::newer
                                                            : SharedError::damaged;
        EXPECT_EQ(code_of([&] { return array_in<int>(region); }), expected) << bit;
        flip();
    }
}

TEST_F(Arrays, ThatAreCutShortOrAbsentAreRefused) {
    SharedQueue queue = SharedQueue::open_or_create(arena, "jobs");
    const SharedArray<int> array = counting({100});
    const auto code_for = [&](std::size_t size) {
        queue.send_copy(array.bytes().first(size));
        const Message message = queue.try_receive().value();
        return code_of([&] { return array_in<int>(message); });
    };
    EXPECT_EQ(code_for(array.bytes().size() - 64), SharedError::truncated);
    EXPECT_EQ(code_for(40), SharedError::damaged);
    EXPECT_EQ(code_for(0), SharedError::foreign);
    region.publish("no root");
    EXPECT_EQ(code_of([&] { return array_in<int>(region); }), SharedError::foreign);
}

}  // namespace
}  // namespace varena::test
