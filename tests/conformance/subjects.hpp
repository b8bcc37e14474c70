#pragma once

#include <span>

#include <varena/core/allocator_source.hpp>
#include <varena/core/double_stack_allocator.hpp>
#include <varena/core/fallback_allocator.hpp>
#include <varena/core/frame_allocator.hpp>
#include <varena/core/greedy_stack_frame_allocator.hpp>
#include <varena/core/page_allocator.hpp>
#include <varena/core/pool_allocator.hpp>
#include <varena/core/scope_stack.hpp>
#include <varena/core/stack_allocator.hpp>
#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/concurrent_pool.hpp>
#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/scratch.hpp>
#include <varena/vm/vm_stack_frame_allocator.hpp>

#include "support/helpers.hpp"

#if VARENA_WITH_SHARED
#include <varena/threading/shared_arena.hpp>
#endif

/// Every allocator, set up to hold about as much as `memory`. Where an allocator has a parent, the
/// parent is what runs out.
namespace varena::test::subject {

using Memory = std::span<std::byte>;

/// Blocks must lie in `memory`.
struct InBuffer {
    static constexpr bool in_buffer = true;
    static constexpr std::size_t block_size = unlimited;
    /// How much smaller than its memory the largest block may be.
    static constexpr std::size_t overhead = 0;
};

/// Blocks come from the system, and `memory` only gives the limit.
struct FromSystem : InBuffer {
    static constexpr bool in_buffer = false;
};

struct FromService : FromSystem {
    static constexpr std::size_t overhead = 64;
    explicit FromService(Memory memory) : service({.budget = memory.size()}) {}
    ArenaService service;
};

struct Linear : InBuffer {
    explicit Linear(Memory memory) : allocator(memory) {}
    LinearAllocator allocator;
};

struct Stack : InBuffer {
    static constexpr std::size_t overhead = 16;
    explicit Stack(Memory memory) : allocator(memory) {}
    StackAllocator allocator;
};

struct LowerStack : InBuffer {
    explicit LowerStack(Memory memory) : both(memory) {}
    DoubleStackAllocator both;
    DoubleStackAllocator::Lower& allocator = both.lower();
};

struct UpperStack : InBuffer {
    explicit UpperStack(Memory memory) : both(memory) {}
    DoubleStackAllocator both;
    DoubleStackAllocator::Upper& allocator = both.upper();
};

struct Scope : InBuffer {
    explicit Scope(Memory memory) : linear(memory) {}
    LinearAllocator linear;
    ScopeStack<LinearAllocator> allocator{linear};
    void drop_all() { linear.reset(); }
};

/// A sixty-fourth of the memory in front, and the rest behind it.
struct TwoParts : InBuffer {
    static constexpr std::size_t overhead = 192_KiB;
    explicit TwoParts(Memory memory)
        : front(memory.first(memory.size() / 64)), parent(memory.subspan(front.size())) {}
    Memory front;
    StackAllocator parent;
};

struct Frame : TwoParts {
    using TwoParts::TwoParts;
    FrameAllocator allocator{front, parent};
};

struct Fallback : TwoParts {
    using TwoParts::TwoParts;
    LinearAllocator first{front};
    FallbackAllocator<LinearAllocator, StackAllocator> allocator{first, parent};
    void drop_all() {
        first.reset();
        parent.reset();
    }
};

struct Greedy : InBuffer {
    static constexpr std::size_t overhead = 64;
    explicit Greedy(Memory memory) : parent(memory) {}
    LinearAllocator parent;
    AllocatorSource<LinearAllocator> source{parent};
    GreedyStackFrameAllocator allocator{source, {.segment_size = 4_KiB}};
};

struct Pool : InBuffer {
    static constexpr std::size_t block_size = 200;
    explicit Pool(Memory memory) : allocator(memory, block_size) {}
    PoolAllocator allocator;
};

struct Pages : InBuffer {
    static constexpr std::size_t overhead = 8_MiB / 50;
    explicit Pages(Memory memory) : allocator(memory) {}
    PageAllocator allocator;
};

struct PagesInSegment : FromSystem {
    explicit PagesInSegment(Memory memory) : segment(memory.size()) {}
    Segment segment;
    PageAllocator allocator{segment};
};

struct VmStack : FromSystem {
    explicit VmStack(Memory memory) : allocator({.reserve = memory.size()}) {}
    VmStackFrameAllocator allocator;
};

struct TaskScratch : FromService {
    using FromService::FromService;
    Scratch allocator{service};
};

struct Frames : FromService {
    using FromService::FromService;
    FrameArenas allocator{service};
};

struct SharedPool : FromService {
    static constexpr std::size_t block_size = 200;
    using FromService::FromService;
    ConcurrentPool allocator{service, {.block_size = block_size, .capacity = 20'000}};
};

struct SharedHeap : FromService {
    using FromService::FromService;
    ConcurrentHeap allocator{service};
};

#if VARENA_WITH_SHARED
struct SharedRegion : FromSystem {
    explicit SharedRegion(Memory memory)
        : arena(SharedArena::create_anonymous({.capacity = memory.size()})) {}
    SharedArena arena;
    Region allocator = arena.make_region();
};
#endif

using All = testing::Types<Linear, Stack, LowerStack, UpperStack, Scope, Frame, Fallback, Greedy,
                           Pages, PagesInSegment, VmStack, TaskScratch, Frames, SharedHeap,
#if VARENA_WITH_SHARED
                           SharedRegion,
#endif
                           Pool, SharedPool>;

/// One of each kind, as containers see them: arenas with markers that do and do not take back the
/// newest block, one over two others, a task's, one for many threads, and a heap.
template <class... Pools>
using EachKindWith =
    testing::Types<Linear, VmStack, Fallback, TaskScratch, Frames, SharedHeap, Pools...>;
using EachKindOfVariableSize = EachKindWith<>;
using EachKind = EachKindWith<Pool>;

template <class S>
concept Subject = std::derived_from<S, InBuffer>;

template <Subject S>
bool holds(const S& subject, Memory memory, const void* block, std::size_t size) {
    const auto* last = static_cast<const std::byte*>(block) + (size != 0 ? size - 1 : 0);
    return subject.allocator.owns(block) && subject.allocator.owns(last) &&
           (!S::in_buffer || (detail::contains(memory, block) && detail::contains(memory, last)));
}

template <Subject S>
using AllocatorOf = std::remove_reference_t<decltype(S::allocator)>;

/// The subjects that a suite applies to: those for which `Applies` gives true.
template <auto Applies, Subject... S>
auto filter(testing::Types<S...> /*all*/) {
    const auto kept = std::tuple_cat(
        std::conditional_t<Applies.template operator()<S>(), std::tuple<S*>, std::tuple<>>{}...);
    return []<Subject... Kept>(std::tuple<Kept*...>) { return testing::Types<Kept...>{}; }(kept);
}
template <auto Applies>
using Those = decltype(filter<Applies>(All{}));

template <class S>
concept FreesInBulk = requires(S& subject) { subject.drop_all(); } || requires(S& subject) {
    subject.allocator.reset();
} || requires(S& subject) { subject.allocator.next_frame(); };

/// Frees every block at once. False if the allocator has no way to.
template <Subject S>
bool drop_all(S& subject) {
    if constexpr (requires { subject.drop_all(); }) {
        subject.drop_all();
    } else if constexpr (requires { subject.allocator.reset(); }) {
        subject.allocator.reset();
    } else if constexpr (requires { subject.allocator.next_frame(); }) {
        subject.allocator.next_frame();
    } else {
        return false;
    }
    return true;
}

}  // namespace varena::test::subject
