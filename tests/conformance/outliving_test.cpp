// A container that outlives its memory harms nothing, and one that rightly lives on reclaims.

#include "conformance/container_kinds.hpp"
#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

template <subject::Subject S>
class Outliving : public testing::Test {
protected:
    /// `end` destroys a container whose block lay where the next one will.
    template <std::invocable End>
    void expect_harmless(End end, std::size_t size = usual_size) {
        const Filled live = fill(allocator_, size, 1);
        end();
        const Filled next = fill(allocator_, size, 2);
        EXPECT_TRUE(live.intact() && next.intact());
    }

    std::size_t used() {
        if constexpr (requires { allocator_.stats(); }) {
            return allocator_.stats().used;
        } else {
            return allocator_.primary().stats().used + allocator_.secondary().stats().used;
        }
    }

    Buffer memory_{4_MiB};
    S subject_{memory_};
    subject::AllocatorOf<S>& allocator_ = subject_.allocator;
    Kinds<subject::AllocatorOf<S>> kinds_{allocator_};
};

// Each allocator tells its containers of a reset by itself. What they then do depends on its kind.
using InBulk = subject::Those<[]<subject::Subject S> { return subject::FreesInBulk<S>; }>;
using KindsInBulk = testing::Types<subject::Linear, subject::VmStack, subject::Fallback,
                                   subject::TaskScratch, subject::Frames>;
TYPED_TEST_SUITE(Outliving, KindsInBulk, );

template <subject::Subject S>
class OutlivingAnyReset : public Outliving<S> {};
TYPED_TEST_SUITE(OutlivingAnyReset, InBulk, );

TYPED_TEST(OutlivingAnyReset, AContainerFromBeforeAResetFreesNothing) {
    // The larger one spills from a frame, and has a segment of its own in a chain.
    for (const std::size_t size :
         {usual_size, std::min(TypeParam::block_size / 16 * 16, 128_KiB)}) {
        for (int kind = 0; kind != this->kinds_.count; ++kind) {
            SCOPED_TRACE(kind);
            auto old = this->kinds_.make(kind, size);
            subject::drop_all(this->subject_);
            this->expect_harmless([&] { old.reset(); }, size);
            subject::drop_all(this->subject_);
        }
    }
}

TYPED_TEST(Outliving, OneResourceServesContainersFromBeforeAndAfter) {
    Resource resource{this->allocator_};
    std::optional<std::pmr::vector<int>> old{std::in_place, 48, 1, &resource};
    subject::drop_all(this->subject_);
    const std::pmr::vector<int> fresh(48, 2, &resource);
    old.reset();
    const std::pmr::vector<int> next(48, 3, &resource);
    EXPECT_EQ(std::ranges::count(fresh, 2), 48);
}

TYPED_TEST(Outliving, AnEmptyVectorMayBeAssignedOverItAndItIsThenAsNew) {
    using Ints = Vector<int, subject::AllocatorOf<TypeParam>>;
    const Ints empty{this->allocator_};
    for (int way = 0; way != 3; ++way) {
        Ints old(48, this->allocator_);
        subject::drop_all(this->subject_);
        this->expect_harmless([&] {
            way == 0 ? old = Ints{this->allocator_} : way == 1 ? old = empty : old = {};
            old.resize(48, -1);
        });
        subject::drop_all(this->subject_);
    }
}

TYPED_TEST(Outliving, AnEmptiedOneMayShrinkOrReserveMore) {
    using A = subject::AllocatorOf<TypeParam>;
    Vector<int, A> ours(40, this->allocator_);
    subject::drop_all(this->subject_);
    this->expect_harmless([&] { ours.resize(1), ours.shrink_to_fit(); }, 160);
    subject::drop_all(this->subject_);
    this->expect_harmless([&] { ours.clear(), ours.resize(48); }, 160);

    subject::drop_all(this->subject_);
    std::vector<int, StdAllocator<int, A>> standard(40, this->allocator_);
    standard.clear();
    subject::drop_all(this->subject_);
    this->expect_harmless([&] { standard.resize(48); }, 160);
    EXPECT_EQ(std::ranges::count(standard, 0), 48);
}

template <subject::Subject S>
class OutlivingAMove : public Outliving<S> {};
using MovableArenas = subject::Those<[]<subject::Subject S> {
    return std::movable<subject::AllocatorOf<S>> &&
           requires(S& subject) { subject.allocator.reset(); };
}>;
TYPED_TEST_SUITE(OutlivingAMove, MovableArenas, );

TYPED_TEST(OutlivingAMove, MovingTheAllocatorCountsAsAReset) {
    for (int kind = 0; kind != this->kinds_.count; ++kind) {
        auto old = this->kinds_.make(kind);
        auto other = std::move(this->allocator_);
        other.reset();
        this->allocator_ = std::move(other);
        this->expect_harmless([&] { old.reset(); });
        this->allocator_.reset();
    }
}

TYPED_TEST(Outliving, ContainersAndResourcesThatLiveAcrossResetsGoOnReclaiming) {
    using A = subject::AllocatorOf<TypeParam>;
    this->allocator_.deallocate(this->allocator_.allocate(usual_size), usual_size);
    const std::size_t left = this->used();  // What a plain free leaves.
    Resource resource{this->allocator_};
    Vector<int, A> ours{this->allocator_};
    std::vector<int, StdAllocator<int, A>> standard{this->allocator_};
    std::pmr::vector<int> polymorphic{&resource};
    const auto cycle = [&](auto& container) {
        for (const bool outlives : {false, true, false}) {
            subject::drop_all(this->subject_);
            container.reserve(48);
            if (outlives) subject::drop_all(this->subject_);
            container.shrink_to_fit();
            EXPECT_LE(this->used(), left);
        }
    };
    cycle(ours);
    cycle(standard);
    cycle(polymorphic);
}

template <subject::Subject S>
class OutlivingInOneArena : public Outliving<S> {};
using SingleKinds =
    testing::Types<subject::Linear, subject::VmStack, subject::TaskScratch, subject::Frames>;
TYPED_TEST_SUITE(OutlivingInOneArena, SingleKinds, );

TYPED_TEST(OutlivingInOneArena, AContainerThatOnlyReceivesBlocksReclaimsOnceTheOutlivingOneIsGone) {
    using A = subject::AllocatorOf<TypeParam>;
    using Ints = std::vector<int, StdAllocator<int, A>>;
    Ints result{this->allocator_};
    {
        const auto old = this->kinds_.make(1);
        subject::drop_all(this->subject_);
    }
    this->allocator_.deallocate(this->allocator_.allocate(usual_size), usual_size);
    const std::size_t left = this->used();
    subject::drop_all(this->subject_);
    result = Ints(48, this->allocator_);
    result = Ints{this->allocator_};
    EXPECT_LE(this->used(), left);
}

template <subject::Subject S>
class Scoped : public Outliving<S> {
protected:
    template <std::invocable Body>
    void in_scope(Body body) {
        const ScopeStack<subject::AllocatorOf<S>> scope{this->allocator_};
        body();
    }
};
using WithScopes =
    subject::Those<[]<subject::Subject S> { return detail::ScopeBase<subject::AllocatorOf<S>>; }>;
TYPED_TEST_SUITE(Scoped, WithScopes, );

TYPED_TEST(Scoped, AContainerFromAScopeThatHasEndedFreesNothing) {
    const auto outer = this->kinds_.make(3);
    for (int kind = 0; kind != this->kinds_.count; ++kind) {
        std::shared_ptr<void> inner;
        this->in_scope([&] { inner = this->kinds_.make(kind); });
        this->expect_harmless([&] { inner.reset(); });
    }
}

TYPED_TEST(Scoped, AnOuterContainerReclaimsThoughInnerOnesOutliveTheirScopes) {
    if (detail::annotate::watched()) GTEST_SKIP() << "gaps lie between the blocks";
    const bool frees =
        detail::Hooks::reclaims<subject::AllocatorOf<TypeParam>>() != detail::Reclaims::nothing;
    static_cast<void>(this->allocator_.allocate(16));  // So that no padding follows.
    for (int kind = 0; kind != this->kinds_.count; ++kind) {
        const std::size_t before = this->used();
        auto outer = this->kinds_.make(kind);
        for (int round = 0; round != 20; ++round) {
            std::shared_ptr<void> inner;
            this->in_scope([&] { inner = this->kinds_.make(round % this->kinds_.count); });
        }
        outer.reset();
        EXPECT_EQ(this->used(), before + (frees ? 0 : usual_size)) << kind;
    }
}

TYPED_TEST(Scoped, AnOuterBlockMayShrinkOrGoInside) {
    for (unsigned way = 0; way != 16; ++way) {
        SCOPED_TRACE(way);
        const Filled below = fill(this->allocator_, 100);
        Vector<int, subject::AllocatorOf<TypeParam>> outer{this->allocator_, {1, 2, 3}};
        std::vector<Filled> inner;
        const auto add_inner = [&](unsigned bit) {
            if ((way & bit) != 0) inner.push_back(fill(this->allocator_, 300, bit));
        };
        const std::size_t before = this->used();
        this->in_scope([&] {
            add_inner(1);
            this->in_scope([&] {
                if ((way & 2U) != 0) outer.clear();
                outer.shrink_to_fit();
                const Filled innermost = fill(this->allocator_, (way & 4U) != 0 ? 1000 : 8);
                this->in_scope([] {});
                EXPECT_TRUE(innermost.intact());
            });
            add_inner(8);
            EXPECT_TRUE(all_intact(inner));
        });
        EXPECT_LE(this->used(), before);
        EXPECT_TRUE(fill(this->allocator_, 2000, 5).intact() && below.intact());
        EXPECT_TRUE(outer.empty() || std::ranges::equal(outer, std::array{1, 2, 3}));
    }
}

TYPED_TEST(Scoped, AnInnerContainerInTheVeryPlaceOfAnOuterOneFreesNothing) {
    for (int kind = 0; kind != this->kinds_.count; ++kind) {
        auto container = this->kinds_.make(kind);
        this->in_scope([&] {
            container.reset();
            container = this->kinds_.make(kind);
        });
        this->expect_harmless([&] { container.reset(); });
    }
}

TEST(OutlivingInAScope, TheParentsBlocksMayShrinkOrGoWhileAChildIsOpen) {
    const Buffer buffer{4096};
    StackAllocator stack{buffer};
    {
        ScopeStack outer{stack};
        Vector<int, ScopeStack<StackAllocator>> numbers{outer, {1, 2, 3}};
        void* block = outer.allocate(100);
        ScopeStack inner{outer};
        numbers.shrink_to_fit();
        EXPECT_EQ(outer.reallocate(block, 100, 10), block);
        outer.deallocate(block, 10);
        EXPECT_TRUE(fill(inner, 500).intact());
        EXPECT_THAT(numbers, ElementsAre(1, 2, 3));
    }
    EXPECT_EQ(stack.stats().used, 0);
}

TEST(RawBytes, StringsAndVectorsThatGoNewestFirstLeaveNothingBehind) {
    if (detail::annotate::watched()) GTEST_SKIP() << "gaps lie between the blocks";
    Scratch scratch;
    Resource resource{scratch};
    for (int round = 0; round != 10; ++round) {
        const std::pmr::string first(37, 'a', &resource);
        const std::pmr::string second(51, 'b', &resource);
        const ScratchVector<std::byte> third(1001, scratch);
        const ScratchVector<char> fourth(1001, scratch);
        EXPECT_TRUE(scratch.owns(first.data()) && scratch.owns(second.data()));
    }
    EXPECT_EQ(scratch.stats().used, 0);
}

}  // namespace
}  // namespace varena::test
