// The same work for a program and for plugins. OWN_STATE is the size of its own thread-locals.

#include "plugin.hpp"

#include <array>

#include <varena/threading/concurrent_heap.hpp>
#include <varena/threading/scratch.hpp>

#ifndef OWN_STATE
#define OWN_STATE 1
#endif

namespace {

thread_local std::array<volatile char, OWN_STATE> own_state;

void* written(void* block) {
    *static_cast<volatile char*>(block) = 1;
    return block;
}

[[gnu::noinline]] void one_scratch(std::size_t size) {
    varena::Scratch scratch;
    written(scratch.allocate(size));
}

}  // namespace

void scratch_calls(std::size_t count) {
    own_state[0] = 1;
    for (std::size_t call = 0; call != count; ++call) one_scratch(16 + call % 256);
}

void heap_calls(std::size_t count) {
    static varena::ConcurrentHeap heap;
    for (std::size_t call = 0; call != count; ++call) {
        const std::size_t size = 16 + call % 256;
        heap.deallocate(written(heap.allocate(size)), size);
    }
}
