// `destroy` undoes `make` as `delete` undoes `new`.

#include <varena/threading/object_pool.hpp>

#include "conformance/subjects.hpp"

namespace varena::test {
namespace {

struct Shape {
    virtual ~Shape() = default;
};
struct Named {
    virtual ~Named() = default;
    std::array<char, 40> name{};
};

template <std::size_t Size, std::size_t Align = 8>
struct alignas(Align) Sprite final : Named, virtual Shape {
    explicit Sprite(std::vector<int>& log) : tracer(log, Size) {}
    Tracer tracer;
    std::array<char, Size> pixels{};
};

template <Allocator A>
void destroy_all_kinds(A& allocator, bool any_size) {
    std::vector<int> log;
    allocator.destroy(static_cast<const Shape*>(allocator.template make<Sprite<100>>(log)));
    allocator.destroy(static_cast<Named*>(allocator.template make<Sprite<101>>(log)));
    allocator.destroy(allocator.template make<Sprite<102>>(log));
    allocator.destroy(allocator.template make_array<Named>(3));
    allocator.destroy(static_cast<Shape*>(nullptr));
    EXPECT_THAT(log, ElementsAre(100, 101, 102));
    if (any_size) {
        allocator.destroy(static_cast<Shape*>(allocator.template make<Sprite<200'000, 256>>(log)));
        EXPECT_EQ(log.back(), 200'000);
    }
    for (std::size_t size = 0; size != 130; ++size) {
        allocator.destroy(allocator.copy(std::string(size, 'x')));
        allocator.destroy(std::span{allocator.copy(std::string(size, 'x'))});
        allocator.destroy(allocator.template make_array<char>(size));
    }
}

template <subject::Subject S>
class Destroy : public testing::Test {};
using OnRequest = subject::Those<[]<subject::Subject S> {
    return detail::DestroysOnRequest<subject::AllocatorOf<S>>;
}>;
TYPED_TEST_SUITE(Destroy, OnRequest, );

TYPED_TEST(Destroy, TakesAnyBaseWithAVirtualDestructorAndTheViewFromCopy) {
    const Buffer memory{16_MiB};
    TypeParam subject{memory};
    destroy_all_kinds(subject.allocator, TypeParam::block_size == unlimited);
    EXPECT_EQ(subject.allocator.stats().used, 0);
}

/// Needs the very size and alignment back, and cannot tell its blocks.
class Exacting : public detail::AllocatorBase<Exacting, detail::Destruction::by_caller> {
public:
    [[maybe_unused]] static constexpr const char* name = "Exacting";

    void* try_allocate(std::size_t size, std::size_t align) noexcept {
        void* block = HeapAllocator::try_allocate(size, align);
        live.emplace_back(block, size, align);
        return block;
    }
    void deallocate(void* block, std::size_t size, std::size_t align) noexcept {
        EXPECT_EQ(std::erase(live, std::tuple{block, size, align}), 1);
        HeapAllocator::deallocate(block);
    }

    std::vector<std::tuple<void*, std::size_t, std::size_t>> live;
};

TEST(DestroyInAFallback, FindsTheSizeWhereASideNeedsIt) {
    const Buffer buffer{4096};
    PoolAllocator pool{buffer, 64};
    Exacting exacting;
    ConcurrentHeap heap;
    FallbackAllocator tagged{exacting, pool};
    destroy_all_kinds(tagged, true);
    FallbackAllocator sized{pool, exacting};
    destroy_all_kinds(sized, true);
    FallbackAllocator unsized{pool, heap};
    destroy_all_kinds(unsized, true);
    EXPECT_EQ(exacting.live.size() + pool.stats().used + heap.stats().used, 0);
}

struct Link {
    ObjectPool<Link>::UniquePtr next;
};
static_assert(std::movable<Link>);

struct Plain {};
struct FromPlain : Plain {};
static_assert(!std::convertible_to<ObjectPool<FromPlain>::UniquePtr, ObjectPool<Plain>::UniquePtr>);

TEST(ObjectPool, ItsOwnersConvertToOwnersOfABase) {
    using Pool = ObjectPool<Sprite<7>>;
    std::vector<int> log;
    Pool pool{{.capacity = 10}};
    {
        const ObjectPool<Shape>::UniquePtr shape = pool.make_unique(log);
        const std::unique_ptr<const Shape, Pool::Deleter> same_deleter = pool.make_unique(log);
        const std::shared_ptr<Named> shared = pool.make_unique(log);
        pool.destroy(static_cast<Shape*>(pool.make(log)));
        EXPECT_EQ(log.size(), 1);
    }
    EXPECT_EQ(log.size(), 4);
    EXPECT_EQ(pool.stats().used, 0);
}

}  // namespace
}  // namespace varena::test
