#pragma once

#include <array>
#include <concepts>
#include <cstddef>
#include <utility>

/// C libraries that take their memory through hooks.
namespace varena::bench {

template <class H>
concept HookedHeap = requires(H& heap, void* block, std::size_t size) {
    { heap.try_allocate(size) } -> std::same_as<void*>;
    { heap.try_reallocate(block, size) } -> std::same_as<void*>;
    { heap.try_reallocate(block, size, size) } -> std::same_as<void*>;
    { heap.usable_size(block) } -> std::same_as<std::size_t>;
    heap.deallocate(block);
    heap.deallocate(block, size);
};

/// Each has the type that its library asks for, so that no call goes through two pointers.
struct Hooks {
    void* (*lua)(void* context, void* block, std::size_t old_size, std::size_t new_size);
    void* (*allocate)(std::size_t size);
    void (*free)(void* block);
    void* (*sqlite_allocate)(int size);
    void* (*sqlite_reallocate)(void* block, int size);
    int (*sqlite_size)(void* block);
};

template <auto Open>
    requires HookedHeap<std::remove_reference_t<decltype(Open())>>
Hooks hooks_for() {
    return {[](void*, void* block, std::size_t old_size, std::size_t new_size) -> void* {
                if (new_size == 0) {
                    if (block != nullptr) Open().deallocate(block, old_size);
                    return nullptr;
                }
                return block == nullptr ? Open().try_allocate(new_size)
                                        : Open().try_reallocate(block, old_size, new_size);
            },
            [](std::size_t size) { return Open().try_allocate(size); },
            [](void* block) { Open().deallocate(block); },
            [](int size) { return Open().try_allocate(static_cast<std::size_t>(size)); },
            [](void* block, int size) {
                return Open().try_reallocate(block, static_cast<std::size_t>(size));
            },
            [](void* block) { return static_cast<int>(Open().usable_size(block)); }};
}

// Each does a fixed piece of work from start to end, and throws if its result is wrong.

void run_lua(const Hooks& hooks);
void run_sqlite(const Hooks& hooks);
void run_jansson(const Hooks& hooks);

inline constexpr std::array<std::pair<const char*, void (*)(const Hooks&)>, 3> library_runs{
    {{"lua", run_lua}, {"sqlite", run_sqlite}, {"jansson", run_jansson}}};

}  // namespace varena::bench
