#include <varena/core/allocator_source.hpp>
#include <varena/core/greedy_stack_frame_allocator.hpp>
#include <varena/core/linear_allocator.hpp>
#include <varena/core/scope_stack.hpp>

#include "support/helpers.hpp"

namespace varena::test {
namespace {

class Scopes : public testing::Test {
protected:
    Buffer buffer_{4096};
    LinearAllocator linear_{buffer_};
    std::vector<int> log_;
};

TEST_F(Scopes, FinalizeNewestFirstAndRewindAlsoDuringAnException) {
    try {
        ScopeStack outer{linear_};
        outer.make<Tracer>(log_, 1);
        {
            ScopeStack inner{outer};
            inner.make<Tracer>(log_, 2);
            inner.make<Tracer>(log_, 3);
        }
        outer.make<Tracer>(log_, 4);
        throw std::runtime_error("unwind");
    } catch (const std::runtime_error&) {
        EXPECT_THAT(log_, ElementsAre(3, 2, 4, 1));
    }
    EXPECT_EQ(linear_.stats().used, 0);
}

TEST_F(Scopes, ObjectsWithoutADestructorCostNothingExtra) {
    ScopeStack scope{linear_};
    scope.make<double>();
    scope.make_array<int>(10);
    EXPECT_EQ(linear_.stats().used, 48);
}

struct alignas(64) Fragile {
    Fragile() : number(++built) {
        if (number == 4) throw std::runtime_error("the fourth fails");
    }
    Fragile(const Fragile&) = delete;
    Fragile& operator=(const Fragile&) = delete;
    ~Fragile() { destroyed.push_back(address_of(this) % 64 == 0 ? number : -1); }

    static inline int built = 0;
    static inline std::vector<int> destroyed;
    int number;
};

TEST_F(Scopes, AConstructorThatThrowsMidwayDestroysExactlyWhatWasBuilt) {
    {
        ScopeStack scope{linear_};
        scope.make<Fragile>();
        EXPECT_THROW(scope.make_array<Fragile>(5), std::runtime_error);
        EXPECT_THAT(Fragile::destroyed, ElementsAre(3, 2));
        scope.make_array<Fragile>(2);
    }
    EXPECT_THAT(Fragile::destroyed, ElementsAre(3, 2, 6, 5, 1));
}

TEST_F(Scopes, AllocatingFromAScopeWhoseChildIsOpenIsMisuse) {
    const MisuseLog misuse;
    ScopeStack outer{linear_};
    {
        const ScopeStack inner{outer};
        EXPECT_EQ(outer.try_allocate(8), nullptr);
    }
    EXPECT_THAT(misuse.take(), ElementsAre(MisuseKind::inactive_scope));
    EXPECT_NE(outer.try_allocate(8), nullptr);
}

TEST_F(Scopes, WorkOverAnAllocatorWithFrames) {
    AllocatorSource heap;
    GreedyStackFrameAllocator greedy{heap};
    ScopeStack{greedy}.make<Tracer>(log_, 1);
    EXPECT_THAT(log_, ElementsAre(1));
    EXPECT_EQ(greedy.stats().used, 0);
}

}  // namespace
}  // namespace varena::test
