#pragma once

#include <cstddef>

struct Allocators;

/// What each plugin exports, as `calls`. Those that take a colour fill blocks with it, and give
/// false if one changes under their hands.
struct Calls {
    bool (*use_defaults)(char colour, int rounds);
    Allocators* (*make)();
    bool (*use)(Allocators& allocators, char colour, int rounds);
    bool (*end)(Allocators* allocators);  ///< False if the books do not balance.
    void* (*open_scratch)();
    void (*end_scratch)(void* scratch);
    std::size_t (*thread_number)();
    void (*trim)();  ///< The default service, and one that is never destroyed.
};
