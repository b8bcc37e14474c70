#pragma once

#include <rapidjson/document.h>

#include <varena/core/concepts.hpp>

namespace example {

/// Gives RapidJSON the memory of an arena, which drops the whole document at once.
template <varena::ResizingAllocator Arena>
class JsonMemory {
public:
    JsonMemory() = default;  // RapidJSON wants this to compile, and does not call it.
    explicit JsonMemory(Arena& arena) : arena_(&arena) {}

    // NOLINTBEGIN(readability-identifier-naming): these names are RapidJSON's.
    static constexpr bool kNeedFree = false;
    void* Malloc(std::size_t size) { return arena_->allocate(size, 8); }
    void* Realloc(void* block, std::size_t old_size, std::size_t new_size) {
        return arena_->reallocate(block, old_size, new_size, 8);
    }
    static void Free(void* /*block*/) {}
    // NOLINTEND(readability-identifier-naming)

private:
    Arena* arena_ = nullptr;
};

/// The values and the parser's stack both live in the arena.
template <varena::ResizingAllocator Arena>
using JsonDocument =
    rapidjson::GenericDocument<rapidjson::UTF8<>, JsonMemory<Arena>, JsonMemory<Arena>>;

}  // namespace example
