#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

template <subject::Subject S>
class Conformance : public testing::Test {
protected:
    static constexpr bool pooled = S::block_size != unlimited;

    S& fresh() { return subject_.emplace(memory_); }
    auto& allocator() { return (subject_ ? *subject_ : fresh()).allocator; }

    bool placed_well(const void* block, std::size_t size, std::size_t align) {
        return block != nullptr && address_of(block) % align == 0 &&
               subject::holds(*subject_, memory_, block, size);
    }

    Buffer memory_{8_MiB, 1};
    std::optional<S> subject_;
};
TYPED_TEST_SUITE(Conformance, subject::All, );

TYPED_TEST(Conformance, TheLargestBlockFitsExactlyAndOneByteMoreDoesNot) {
    const std::size_t limit = std::min(TypeParam::block_size, this->memory_.size());
    std::size_t largest = limit - (this->pooled ? 0 : TypeParam::overhead);
    for (std::size_t step = std::bit_floor(TypeParam::overhead); step != 0; step /= 2) {
        if (this->fresh().allocator.try_allocate(largest + step, 1) != nullptr) largest += step;
    }
    auto& allocator = this->fresh().allocator;
    EXPECT_EQ(allocator.try_allocate(largest + 1, 1), nullptr);
    void* block = allocator.try_allocate(largest, 1);
    ASSERT_TRUE(this->placed_well(block, largest, 1));
    EXPECT_TRUE(Filled(block, largest, 1).intact());
}

TYPED_TEST(Conformance, SizeZeroGivesAValidPointerThatCanBeFreed) {
    auto& allocator = this->allocator();
    void* empty = allocator.allocate(0);
    EXPECT_TRUE(this->placed_well(empty, 0, default_alignment));
    const Filled next = fill(allocator, 32);
    allocator.deallocate(empty, 0, default_alignment);
    EXPECT_TRUE(next.intact());
}

TYPED_TEST(Conformance, HugeSizesAreRefusedWithoutWrapping) {
    auto& allocator = this->allocator();
    const Filled live = fill(allocator, 100);
    for (const std::size_t less : {0_KiB, 1_KiB / 1024, 1_KiB / 64, 4_KiB, 2_MiB, unlimited / 2}) {
        for (const std::size_t align : {std::size_t{1}, default_alignment, 4_KiB}) {
            EXPECT_EQ(allocator.try_allocate(unlimited - less, align), nullptr);
        }
        EXPECT_THROW(static_cast<void>(allocator.allocate(unlimited - less)), OutOfMemory);
        EXPECT_EQ(allocator.try_reallocate(live.block, live.size, unlimited - less), nullptr);
    }
    EXPECT_EQ(allocator.try_allocate(1, unlimited / 2 + 1), nullptr);
    const volatile std::size_t wrapping = unlimited / 8 + 2;  // A constant would draw a warning.
    EXPECT_THROW(allocator.template make_array<std::uint64_t>(wrapping), OutOfMemory);
    EXPECT_TRUE(live.intact());
}

TYPED_TEST(Conformance, AnAlignmentThatIsNoPowerOfTwoIsInvalid) {
    auto& allocator = this->allocator();
    static_cast<void>(allocator.allocate(8));
    for (const std::size_t align : {0U, 3U, 12U, 24U, 4097U}) {
        EXPECT_EQ(allocator.try_allocate(8, align), nullptr);
        EXPECT_THAT(message_of<std::invalid_argument>([&] { return allocator.allocate(8, align); }),
                    HasSubstr("power of two"));
    }
}

TYPED_TEST(Conformance, EveryAlignmentUpToTwoMebibytesWorks) {
    for (std::size_t align = 1; align <= (this->pooled ? default_alignment : 2_MiB); align *= 2) {
        auto& allocator = this->fresh().allocator;
        static_cast<void>(allocator.allocate(3, 1));
        void* block = allocator.try_allocate(33, align);
        ASSERT_TRUE(this->placed_well(block, 33, align)) << align;
        EXPECT_TRUE(Filled(block, 33, align).intact());
        allocator.deallocate(block, 33, align);
    }
}

TYPED_TEST(Conformance, ExhaustionLeavesAllAsItWas) {
    auto& allocator = this->allocator();
    const std::size_t size = std::min<std::size_t>(TypeParam::block_size, 1000);
    std::vector<Filled> live;
    while (void* block = allocator.try_allocate(size)) {
        ASSERT_TRUE(this->placed_well(block, size, default_alignment));
        live.emplace_back(block, size, live.size());
    }
    EXPECT_GT(live.size() * size, this->pooled ? 3_MiB : 5_MiB);
    const auto used = [&] {
        if constexpr (requires { allocator.stats(); }) return allocator.stats().used;
        return std::size_t{0};
    };
    const std::size_t before = used();
    EXPECT_THAT(
        message_of([&] { return allocator.allocate(size); }),
        testing::AllOf(HasSubstr(allocator.name), HasSubstr(std::to_string(size) + " bytes"),
                       HasSubstr("the limit is")));
    EXPECT_EQ(used(), before);
    EXPECT_TRUE(all_intact(live));
}

TYPED_TEST(Conformance, ReallocateKeepsTheContents) {
    auto& allocator = this->allocator();
    Filled moving{allocator.reallocate(nullptr, 0, 10), 10, 1};
    for (const std::size_t wanted : {20U, 150U, 5000U, 300'000U, 70U, 0U}) {
        const std::size_t size = std::min(wanted, TypeParam::block_size);
        const Filled neighbour = fill(allocator, wanted == 150 ? 24 : 0, 2);
        moving.block = allocator.reallocate(moving.block, moving.size, size);
        moving.size = std::min(moving.size, size);
        ASSERT_TRUE(moving.intact());
        moving = {moving.block, size, size + 3};
        EXPECT_TRUE(neighbour.intact());
    }
}

TYPED_TEST(Conformance, MakesObjectsArraysAndText) {
    struct Point {
        int x;
        double y;
    };
    auto& allocator = this->allocator();
    EXPECT_EQ(allocator.template make<Point>(1, 2.5)->y, 2.5);
    EXPECT_THAT(allocator.template make_array<int>(3), ElementsAre(0, 0, 0));
    const std::string_view text = allocator.copy("arena");
    EXPECT_EQ(text, "arena");
    EXPECT_EQ(std::strlen(std::to_address(text.begin())), 5);
}

template <subject::Subject S>
class Movable : public Conformance<S> {};
using MovableOnes = subject::Those<[]<subject::Subject S> {
    using A = subject::AllocatorOf<S>;
    // Others hold the address of those that cannot be moved.
    static_assert(std::movable<A> ||
                  (!std::is_move_assignable_v<A> && !std::is_copy_assignable_v<A>));
    return std::movable<A>;
}>;
TYPED_TEST_SUITE(Movable, MovableOnes, );

TYPED_TEST(Movable, AMoveKeepsTheBlocksAndLeavesAHarmlessSource) {
    using A = subject::AllocatorOf<TypeParam>;
    A& source = this->allocator();
    std::vector<Filled> live{fill(source, 100, 1)};
    {
        A target{std::move(source)};
        live.push_back(fill(target, 100, 2));
        // NOLINTNEXTLINE(bugprone-use-after-move): what is left must not touch these blocks.
        if (void* stray = source.try_allocate(100)) std::memset(stray, 0, 100);
        source = std::move(target);
    }
    live.push_back(fill(source, 100, 3));
    EXPECT_TRUE(all_intact(live));
    EXPECT_TRUE(source.owns(live.front().block));
}

template <subject::Subject S>
class OnABuffer : public testing::Test {};
using BufferOnes = subject::Those<[]<subject::Subject S> { return S::in_buffer; }>;
TYPED_TEST_SUITE(OnABuffer, BufferOnes, );

TYPED_TEST(OnABuffer, StaysInsideAMisalignedTinyOrEmptyOne) {
    for (const std::size_t size : {0U, 1U, 7U, 16U, 17U, 33U, 250U, 4097U, 13'000U}) {
        for (const std::size_t skew : {0U, 1U, 15U}) {
            const Buffer tiny{size, skew};
            TypeParam subject{tiny};
            for (std::size_t round = 0; round != 2000; ++round) {
                const std::size_t bytes = round % 23;
                const std::size_t align = std::size_t{1} << (round % 5);
                void* block = subject.allocator.try_allocate(bytes, align);
                if (block == nullptr) continue;
                ASSERT_TRUE(subject::holds(subject, tiny, block, bytes));
                ASSERT_EQ(address_of(block) % align, 0);
                std::memset(block, 1, bytes);
            }
        }
    }
    EXPECT_EQ(TypeParam{subject::Memory{}}.allocator.try_allocate(1), nullptr);
}

TEST(HeapAllocator, FollowsTheVocabulary) {
    HeapAllocator heap;
    EXPECT_EQ(heap.try_allocate(unlimited), nullptr);
    EXPECT_THROW(static_cast<void>(heap.allocate(8, 3)), std::invalid_argument);
    for (const std::size_t align : {std::size_t{1}, default_alignment, 2_MiB}) {
        void* block = heap.allocate(0, align);
        EXPECT_EQ(address_of(block) % align, 0);
        heap.deallocate(block);
    }
}

}  // namespace
}  // namespace varena::test
