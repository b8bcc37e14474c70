// A container that would lose its memory to an inner frame, or to a Scratch that ends.

#include <deque>
#include <map>
#include <unordered_map>

#include "conformance/container_kinds.hpp"
#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

template <subject::Subject S>
class OuterContainer : public testing::Test {
protected:
    using Arena = subject::AllocatorOf<S>;
    template <detail::Object T>
    using On = StdAllocator<T, Arena>;
    using Numbers = Vector<int, Arena>;
    using Standard = std::vector<int, On<int>>;
    using Text = std::basic_string<char, std::char_traits<char>, On<char>>;

    /// The reports when `inside` runs in a frame, or after a marker.
    std::size_t reports(const std::function<void()>& inside) {
        {
            const auto level = detail::open_scope(allocator_);
            inside();
        }
        const std::vector kinds = log_.take();
        EXPECT_THAT(kinds, testing::Each(MisuseKind::outlived_memory));
        return kinds.size();
    }

    /// Only its first block is still there, so it is never destroyed.
    template <detail::Object Container>
    Container& make() {
        return *allocator_.template make_without_destructor<Container>();
    }

    MisuseLog log_;
    Buffer memory_{4_MiB};
    S subject_{memory_};
    Arena& allocator_ = subject_.allocator;
};
using Nesting = testing::Types<subject::Linear, subject::Stack, subject::LowerStack,
                               subject::UpperStack, subject::Greedy, subject::VmStack>;
TYPED_TEST_SUITE(OuterContainer, Nesting, );

TYPED_TEST(OuterContainer, ThatGrowsInAnInnerFrameIsReported) {
    using Ints = typename TestFixture::Numbers;
    Ints empty{this->allocator_};
    EXPECT_EQ(this->reports([&] { empty.push_back(1); }), 1);
    EXPECT_EQ(this->reports([&] { (empty = {}).push_back(1); }), 1);
    Ints newest(3, this->allocator_);
    EXPECT_EQ(this->reports([&] { newest.push_back(1); }), 1);
    typename TestFixture::Standard standard{this->allocator_};
    EXPECT_EQ(this->reports([&] { standard.assign(100, 1); }), 1);
    typename TestFixture::Text text{this->allocator_};
    EXPECT_EQ(this->reports([&] { text.append(100, 'x'); }), 1);

    using Pairs = typename TestFixture::template On<std::pair<const int, int>>;
    auto& map = this->template make<std::map<int, int, std::less<>, Pairs>>();
    EXPECT_EQ(this->reports([&] { map[1] = 1; }), 1);
    auto& table =
        this->template make<std::unordered_map<int, int, std::hash<int>, std::equal_to<>, Pairs>>();
    EXPECT_EQ(this->reports([&] { table.reserve(100); }), 1);
}

TYPED_TEST(OuterContainer, WhoseElementOrResultIsFromAnInnerFrameIsReported) {
    using Ints = typename TestFixture::Numbers;
    using A = typename TestFixture::Arena;
    auto& rows = this->template make<Vector<Ints, A>>();
    rows.reserve(10);
    EXPECT_EQ(this->reports([&] { rows.emplace_back().push_back(1); }), 1);
    EXPECT_EQ(this->reports([&] { rows.push_back(Ints(5, this->allocator_)); }), 1);
    struct Named {
        typename TestFixture::Text name;
    };
    auto& names = this->template make<Vector<Named, A>>();
    names.reserve(10);
    const Named named{{100, 'x', this->allocator_}};
    EXPECT_EQ(this->reports([&] { names.push_back(named); }), 1);
    Ints result{this->allocator_};
    EXPECT_EQ(this->reports([&] { result = Ints(5, this->allocator_); }), 1);
}

TYPED_TEST(OuterContainer, IsReportedByTheFirstFrameThatTakesItsBlockHoweverManyCameBetween) {
    using Ints = typename TestFixture::Numbers;
    Ints outer{this->allocator_};
    const auto grow_and_go_on = [&] {
        outer.push_back(1);
        for (int round = 0; round != 100; ++round) {
            EXPECT_EQ(this->reports([&] {
                Ints own{this->allocator_};
                EXPECT_EQ(this->reports([] {}), 0);
                own.push_back(1);
            }),
                      0);
        }
    };
    EXPECT_EQ(this->reports(grow_and_go_on), 1);
}

TYPED_TEST(OuterContainer, ThatGrowsBetweenFramesOrShrinksInOneIsLegal) {
    using Ints = typename TestFixture::Numbers;
    Ints outer{this->allocator_};
    const typename TestFixture::template On<int> adapter{this->allocator_};
    for (int round = 0; round != 100; ++round) {
        outer.push_back(round);
        std::optional<typename TestFixture::Standard> outliving;
        const auto legal = [&] {
            outliving.emplace(10, adapter);
            this->template make<Ints>().resize(10);
            outer.shrink_to_fit();
        };
        ASSERT_EQ(this->reports(legal), 0);
    }
    EXPECT_TRUE(std::ranges::equal(outer, std::views::iota(0, 100)));
    EXPECT_EQ(this->reports([&] { Ints{std::move(outer)}.resize(1000); }), 0);
}

TYPED_TEST(OuterContainer, ThatGrowsInAScopeIsReported) {
    typename TestFixture::Numbers outer{this->allocator_};
    {
        const ScopeStack scope{this->allocator_};
        outer.push_back(1);
    }
    EXPECT_THAT(this->log_.take(), ElementsAre(MisuseKind::outlived_memory));
}

TEST(VectorSwap, BetweenAllocatorsLeavesEachInItsOwn) {
    Scratch outer;
    ScratchVector<ScratchVector<int>> best(1, ScratchVector<int>(2, 1, outer), outer);
    {
        Scratch inner;
        ScratchVector<ScratchVector<int>> candidate(2, ScratchVector<int>(3, 7, inner), inner);
        swap(best, candidate);
        EXPECT_THAT(candidate, ElementsAre(ElementsAre(1, 1)));
        EXPECT_TRUE(inner.owns(candidate.data()) && inner.owns(candidate[0].data()));
    }
    EXPECT_THAT(best, ElementsAre(ElementsAre(7, 7, 7), ElementsAre(7, 7, 7)));
    EXPECT_TRUE(outer.owns(best.data()) && outer.owns(best[1].data()));
}

TEST(VectorMove, MayComeFromOneOfItsOwnElementsInAnotherAllocator) {
    struct Node {
        int id;
        ScratchVector<Node> children;
    };
    Scratch scratch;
    ScratchVector<Node> top{scratch};
    Node on_heap{1, {}};
    on_heap.children.push_back({10, {}});
    top.push_back(std::move(on_heap));
    top = std::move(top[0].children);
    EXPECT_THAT(top, ElementsAre(testing::Field(&Node::id, 10)));
    EXPECT_TRUE(scratch.owns(top.data()));
}

TEST(VectorSwap, ThatIsRefusedChangesNeither) {
    const Buffer large{4_KiB};
    const Buffer small{64};
    LinearAllocator roomy{large};
    LinearAllocator tight{small};
    Vector<int, LinearAllocator> many(100, 1, roomy);
    Vector<int, LinearAllocator> few(2, 2, tight);
    EXPECT_THROW(many.swap(few), OutOfMemory);
    EXPECT_THROW(few.swap(many), OutOfMemory);
    EXPECT_EQ(many.size(), 100);
    EXPECT_THAT(few, ElementsAre(2, 2));
}

TEST(EndedScratch, AVectorOnOneThatWasMovedAwayCanBeReadButNotGrown) {
    const MisuseLog log;
    std::optional<Scratch> place{std::in_place};
    ScratchVector<int> filled(3, 7, *place);
    ScratchVector<int> empty{*place};
    const Scratch successor = std::move(*place);
    place.reset();
    for (const bool reused : {false, true}) {
        if (reused) ScratchVector<int>(10, place.emplace()).clear();
        EXPECT_THROW(filled.push_back(1), std::logic_error);
        EXPECT_THROW(empty.reserve(1), std::logic_error);
        EXPECT_THAT(log.take(),
                    ElementsAre(MisuseKind::outlived_memory, MisuseKind::outlived_memory));
        EXPECT_THAT(filled, ElementsAre(7, 7, 7));
    }
}

TEST(EndedScratch, AVectorThatLostItsBlockWithOneIsReportedAsItEnds) {
    const MisuseLog log;
    std::optional<Scratch> place{std::in_place};
    std::optional<ScratchVector<int>> late{std::in_place, 3, *place};
    place->make_without_destructor<ScratchVector<int>>(3);
    place.reset();
    EXPECT_THAT(log.take(), testing::IsEmpty());
    late.reset();
    EXPECT_THAT(log.take(), ElementsAre(MisuseKind::outlived_memory));
}

TEST(EndedScratch, OneThatIsAssignedToKeepsItsVectors) {
    Scratch scratch;
    ScratchVector<int> numbers(3, scratch);
    scratch = Scratch{};
    (numbers = {}).push_back(1);
    EXPECT_TRUE(scratch.owns(numbers.data()));
}

}  // namespace
}  // namespace varena::test
