#include <atomic>
#include <filesystem>
#include <list>

#include <varena/core/heap_allocator.hpp>
#include <varena/core/linear_allocator.hpp>
#include <varena/core/vector.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

static_assert(std::ranges::contiguous_range<Vector<int, LinearAllocator>>);

TEST(Vector, GrowsInPlaceToTheLastByteAndis_wholeAfterARefusal) {
    const Buffer buffer{4000};
    LinearAllocator linear{buffer};
    Vector<int, LinearAllocator> numbers{linear};
    for (int value = 0; value != 1000; ++value) numbers.push_back(value);
    EXPECT_EQ(static_cast<void*>(numbers.data()), buffer.data());
    EXPECT_THROW(numbers.push_back(0), OutOfMemory);
    EXPECT_THROW(numbers.reserve(unlimited / 4 + 2), OutOfMemory);
    EXPECT_TRUE(std::ranges::equal(numbers, std::views::iota(0, 1000)));
    numbers.resize(10);
    numbers.shrink_to_fit();
    EXPECT_EQ(linear.stats().used, 40);
}

TEST(Vector, TakesItsOwnElementsAsArgumentsWhileItMoves) {
    HeapAllocator heap;
    const std::string text(50, 'x');
    Vector<std::string, HeapAllocator> texts{heap, {text}};
    for (int round = 0; round != 40; ++round) texts.push_back(texts.front());
    for (int round = 0; round != 3; ++round) texts.append(texts);
    texts.resize(1000, texts.back());
    EXPECT_EQ(std::ranges::count(texts, text), 1000);
}

TEST(Vector, EditsLikeAStandardVector) {
    HeapAllocator heap;
    Vector<int, HeapAllocator> numbers{heap, {1, 2, 3}};
    numbers.append(std::list{4, 5});
    EXPECT_EQ(*numbers.insert(numbers.begin() + 1, 9), 9);
    EXPECT_EQ(*numbers.erase(numbers.begin() + 2, numbers.begin() + 4), 4);
    numbers.pop_back();
    numbers.resize(4);
    EXPECT_THAT(numbers, ElementsAre(1, 9, 4, 0));
    EXPECT_EQ(Vector(numbers), numbers);
    EXPECT_THROW(numbers.at(4), std::out_of_range);
}

TEST(Vector, BracesAreOneElementWhereTheyCanBeButLiteralsAreOneEach) {
    HeapAllocator heap;
    Vector<std::pair<int, int>, HeapAllocator> points{heap};
    points.insert(points.end(), {1, 2});
    points.insert(points.end(), {});
    points.insert(points.end(), {{3, 4}, {5, 6}});
    EXPECT_EQ(points.size(), 4);

    Vector<std::filesystem::path, HeapAllocator> paths{heap};
    paths.insert(paths.end(), {"a", "b"});
    EXPECT_THAT(paths, ElementsAre("a", "b"));
    Vector<std::wstring, HeapAllocator> texts{heap};
    texts.insert(texts.end(), {L"a", L"b"});
    texts.insert(texts.end(), {L"cde", 1});
    texts.insert(texts.end(), {});
    EXPECT_THAT(texts, ElementsAre(L"a", L"b", L"c", L""));
}

TEST(Vector, IsMadeFromACountOfPinnedElementsAndFromOtherAllocatorsAndRanges) {
    const Buffer buffer{4096};
    LinearAllocator linear{buffer};
    HeapAllocator heap;
    EXPECT_EQ((Vector<std::atomic<int>, HeapAllocator>(10, heap).size()), 10);
    const Vector<int, HeapAllocator> numbers{std::list{1, 2, 3}, heap};
    const Vector copy{numbers, linear};
    EXPECT_TRUE(linear.owns(copy.data()) && std::ranges::equal(copy, numbers));

    Vector<std::unique_ptr<int>, HeapAllocator> owners{heap};
    owners.push_back(std::make_unique<int>(7));
    const Vector<std::unique_ptr<int>, LinearAllocator> moved{std::move(owners), linear};
    EXPECT_EQ(*moved.at(0), 7);
}

TEST(Vector, AssignmentKeepsEachVectorInItsOwnAllocator) {
    const Buffer outer_memory{4096};
    const Buffer inner_memory{4096};
    LinearAllocator outer{outer_memory};
    LinearAllocator inner{inner_memory};
    Vector<std::unique_ptr<int>, LinearAllocator> result{outer};
    Vector<std::unique_ptr<int>, LinearAllocator> temporary{inner};
    temporary.push_back(std::make_unique<int>(7));
    result = std::move(temporary);
    EXPECT_TRUE(outer.owns(static_cast<void*>(result.data())));
    EXPECT_EQ(*result.at(0), 7);
}

struct FailsToCopy {
    explicit FailsToCopy(int number) : text(40, static_cast<char>(number)) {}
    FailsToCopy(const FailsToCopy& other) : text(other.text) {
        if (--copies_left == 0) throw std::runtime_error("no copy");
    }
    FailsToCopy& operator=(const FailsToCopy&) = default;

    static inline int copies_left = 0;
    std::string text;
};

TEST(Vector, ACopyThatThrowsDuringGrowthLosesNothing) {
    HeapAllocator heap;
    Vector<FailsToCopy, HeapAllocator> items{heap};
    do {
        items.emplace_back('a');
    } while (items.size() != items.capacity());
    const std::size_t size = items.size();
    FailsToCopy::copies_left = 3;
    EXPECT_THROW(items.emplace_back('b'), std::runtime_error);
    EXPECT_EQ(std::ranges::count(items, std::string(40, 'a'), &FailsToCopy::text), size);
    EXPECT_EQ(items.size(), size);
}

}  // namespace
}  // namespace varena::test
