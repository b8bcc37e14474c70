// Where a container goes that is copied, or created, without an allocator.

#include <optional>
#include <variant>

#include "conformance/container_kinds.hpp"
#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

template <subject::Subject S>
class Copies : public testing::Test {
protected:
    using Arena = subject::AllocatorOf<S>;
    using Text = std::basic_string<char, std::char_traits<char>, StdAllocator<char, Arena>>;
    static constexpr bool stay = std::same_as<Arena, ConcurrentHeap> ||
                                 std::same_as<Arena, ConcurrentPool> ||
                                 std::same_as<Arena, HeapAllocator>;

    /// It knows nothing of allocators.
    struct Plain {
        Vector<int, Arena> numbers;
        std::optional<Text> text;
    };

    Plain make_row() { return {Vector<int, Arena>(10, 7, allocator_), Text(40, 'x', allocator_)}; }

    bool is_in_allocator(const Plain& row) {
        const StdAllocator<void, Arena> own{allocator_};
        EXPECT_EQ(row.numbers.get_allocator(), row.text->get_allocator());
        return row.numbers.get_allocator() == own;
    }

    Buffer memory_{4_MiB};
    std::optional<S> subject_{memory_};
    Arena& allocator_ = subject_->allocator;
};
TYPED_TEST_SUITE(Copies, subject::EachKind, );

TYPED_TEST(Copies, APlainOneOutlivesTheOriginalsArena) {
    std::optional original = this->make_row();
    auto copy = *original;
    ASSERT_EQ(this->is_in_allocator(copy), this->stay);
    if (this->stay) return;
    original.reset();
    this->subject_.reset();
    std::memset(this->memory_.data(), 0xEE, this->memory_.size());
    copy.numbers.resize(1000, 7);
    copy.text->append(1000, 'x');
    EXPECT_THAT(copy.numbers, testing::Each(7));
    EXPECT_EQ(std::string_view{*copy.text}, std::string(1040, 'x'));
}

TYPED_TEST(Copies, OneThatIsBuiltInTheAllocatorGoesThere) {
    using Row = typename TestFixture::Plain;
    using A = typename TestFixture::Arena;
    const Row original = this->make_row();
    const Row copy = original;  // NOLINT(performance-unnecessary-copy-initialization)
    EXPECT_TRUE(
        this->is_in_allocator(*this->allocator_.template make_without_destructor<Row>(copy)));
    EXPECT_TRUE(this->is_in_allocator(Vector<Row, A>(1, copy, this->allocator_)[0]));
    EXPECT_TRUE(this->is_in_allocator(
        std::vector<Row, StdAllocator<Row, A>>(1, copy, this->allocator_)[0]));
    EXPECT_EQ(this->is_in_allocator(Row{copy}), this->stay);
}

TYPED_TEST(Copies, AnArrayForOverwriteIsAlignedAndWhole) {
    const std::span<double> tile = this->allocator_.template make_array_for_overwrite<double>(20);
    std::ranges::fill(tile, 1);
    const Filled next = fill(this->allocator_, 100);
    EXPECT_EQ(address_of(tile.data()) % alignof(double), 0);
    EXPECT_THAT(tile, testing::AllOf(testing::SizeIs(20), testing::Each(1)));
    EXPECT_TRUE(next.intact());
    if constexpr (requires { this->allocator_.destroy(tile); }) this->allocator_.destroy(tile);
}

TEST(ForOverwrite, LeavesNumbersAsTheyWereAndStillRunsConstructors) {
    if (checked_build()) GTEST_SKIP() << "new blocks are filled";
    struct Seven {
        int value = 7;
    };
    std::array<int, 8> buffer{};
    buffer.fill(5);
    LinearAllocator arena{std::as_writable_bytes(std::span{buffer})};
    EXPECT_THAT(arena.make_array_for_overwrite<int>(2), ElementsAre(5, 5));
    EXPECT_EQ(arena.make_array_for_overwrite<Seven>(2)[1].value, 7);
}

TEST(WithoutDestructor, RunsNoneAndKeepsNoRecord) {
    std::vector<int> log;
    Scratch scratch;
    scratch.make_without_destructor<Tracer>(log, 1);
    EXPECT_EQ(scratch.stats().used, sizeof(Tracer));
    scratch.reset();
    FrameArenas frames;
    frames.local().make_without_destructor<Tracer>(log, 2);
    frames.next_frame();
    EXPECT_THAT(log, testing::IsEmpty());
}

TEST(CopyTargets, MembersThatNameNoAllocatorGoWhereTheirObjectIsBuilt) {
    struct Node {
        explicit Node(Scratch* other) {
            if (other != nullptr) child = other->make<Node>(nullptr);
            after.emplace(3, 1, ScratchAllocator<int>{});
            before.push_back(1);
        }
        ScratchVector<int> before;
        std::optional<ScratchVector<int>> after;
        Node* child = nullptr;
    };
    Scratch second;
    Scratch first;
    const Node* node = first.make<Node>(&second);
    EXPECT_TRUE(first.owns(node->before.data()) && first.owns(node->after->data()));
    EXPECT_TRUE(second.owns(node->child->before.data()));
    EXPECT_FALSE(first.owns(Node{nullptr}.before.data()));
}

TEST(CopyTargets, AScopeAndALocalAlsoTakeContainersOnWhatIsBelowThem) {
    struct OnFrames {
        Vector<int, FrameArenas> numbers;
    };
    FrameArenas frames;
    EXPECT_EQ(&frames.local().make<OnFrames>()->numbers.allocator(), &frames);
    struct OnStack {
        Vector<int, VmStackFrameAllocator> numbers;
    };
    VmStackFrameAllocator stack;
    EXPECT_EQ(&ScopeStack{stack}.make<OnStack>()->numbers.allocator(), &stack);
}

TEST(CopyTargets, AConstructorThatThrowsLeavesNone) {
    struct Failing {
        Failing() { throw std::runtime_error{"no"}; }
        ScratchVector<int> numbers;
    };
    Scratch scratch;
    EXPECT_THROW(scratch.make<Failing>(), std::runtime_error);
    EXPECT_NE(ScratchAllocator<int>{}, ScratchAllocator<int>{scratch});
}

TEST(HeapCopies, HaveNoAllocatorToAskForAndKeepAnyAlignment) {
    struct alignas(256) Wide {
        char first;
    };
    const MisuseLog log;
    Scratch scratch;
    const ScratchVector<Wide> original(1, scratch);
    // NOLINTNEXTLINE(performance-unnecessary-copy-initialization)
    const ScratchVector<Wide> copy = original;
    EXPECT_EQ(address_of(copy.data()) % 256, 0);
    EXPECT_THROW(static_cast<void>(copy.allocator()), std::logic_error);
    EXPECT_THROW(static_cast<void>(copy.get_allocator().allocator()), std::logic_error);
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::no_allocator, MisuseKind::no_allocator));
    EXPECT_THROW(ScratchVector<int>{}.reserve(unlimited), OutOfMemory);
}

}  // namespace
}  // namespace varena::test
