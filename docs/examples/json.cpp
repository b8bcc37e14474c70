// RapidJSON parses a document into a buffer on the stack, which would spill to the heap if it had
// to.

#include <array>
#include <iostream>

#include <varena/core/frame_allocator.hpp>

#include "json_memory.hpp"

int main() try {
    std::array<std::byte, 4096> buffer{};
    varena::FrameAllocator frame{buffer};
    example::JsonMemory memory{frame};
    example::JsonDocument<varena::FrameAllocator> document{&memory, 256, &memory};
    document.Parse(R"({"level": "the hall of the mountain king", "doors": [3, 5, 8]})");
    if (document.HasParseError()) return 1;

    const char* level = document["level"].GetString();
    std::cout << level << " has " << document["doors"].Size() << " doors, in " << frame.stats().used
              << " bytes\n";
    return frame.owns(level) && frame.spill_count() == 0 && document["doors"][2].GetInt() == 8 ? 0
                                                                                               : 1;
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
