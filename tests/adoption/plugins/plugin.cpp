#include "plugin.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include <varena/core/frame_allocator.hpp>
#include <varena/core/page_allocator.hpp>
#include <varena/core/resource.hpp>
#include <varena/core/std_allocator.hpp>
#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/concurrent_pool.hpp>
#include <varena/threading/frame_arenas.hpp>
#include <varena/threading/idle_trimmer.hpp>
#include <varena/threading/scratch.hpp>
#include <varena/threading/shared_arena.hpp>

#ifndef OWN_STATE
#define OWN_STATE 1
#endif

struct Allocators {
    varena::ConcurrentHeap heap;
    varena::ConcurrentPool pool{{.block_size = 64, .capacity = 1000}};
    varena::FrameArenas frames;
    varena::ArenaService service;
    varena::Region region = varena::SharedArena::create_anonymous().make_region();
};

namespace {

thread_local std::array<volatile char, OWN_STATE> own_state;

template <varena::Allocator A>
bool keeps_colour(A& allocator, char colour) {
    void* block = allocator.allocate(64, 16);
    auto* bytes = static_cast<volatile char*>(block);
    std::fill_n(bytes, 64, colour);
    const bool kept = std::count(bytes, bytes + 64, colour) == 64;
    allocator.deallocate(block, 64, 16);
    return kept;
}

bool use_defaults(char colour, int rounds) {
    own_state[0] = colour;
    const varena::IdleTrimmer trimmer;
    std::array<std::byte, 16> buffer{};
    varena::FrameAllocator frame{buffer};
    varena::Segment segment{1 << 20};
    varena::PageAllocator pages{segment};
    varena::Resource resource{pages};
    const std::pmr::vector<char> on_pages(100, colour, &resource);
    bool kept = keeps_colour(frame, colour);
    for (; rounds != 0 && kept; --rounds) {
        varena::Scratch scratch;
        kept = keeps_colour(scratch, colour) &&
               varena::ScratchVector<char>{scratch, {colour}}.at(0) == on_pages.back();
    }
    return kept;
}

bool use(Allocators& all, char colour, int rounds) {
    bool kept = true;
    for (; rounds != 0 && kept; --rounds) {
        varena::Scratch scratch{all.service};
        kept = keeps_colour(scratch, colour) && keeps_colour(all.heap, colour) &&
               keeps_colour(all.pool, colour) && keeps_colour(all.frames, colour) &&
               keeps_colour(all.region, colour);
        all.heap.deallocate(all.heap.allocate(100));
    }
    return kept;
}

bool end(Allocators* all) {
    const bool balanced = all->heap.stats().used == 0 && all->pool.stats().used == 0 &&
                          all->service.stats().used == 0 && all->region.stats().used == 0;
    delete all;
    return balanced;
}

void* open_scratch() {
    auto* scratch = new varena::Scratch;
    static_cast<void>(scratch->allocate(100));
    return scratch;
}

void end_scratch(void* context) {
    auto* scratch = static_cast<varena::Scratch*>(context);
    static_cast<void>(scratch->allocate(100'000));
    delete scratch;
}

void trim() {
    alignas(varena::ArenaService) static std::array<std::byte, sizeof(varena::ArenaService)> place;
    static auto* immortal = new (place.data()) varena::ArenaService;
    immortal->trim();
    varena::default_service().trim();
}

}  // namespace

extern "C"
    [[gnu::visibility("default")]] const Calls calls{use_defaults,
                                                     [] { return new Allocators; },
                                                     use,
                                                     end,
                                                     open_scratch,
                                                     end_scratch,
                                                     [] { return varena::detail::thread_index(); },
                                                     trim};
